<?xml version="1.0" encoding="UTF-8"?>
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">
  <url><loc>{{ site }}{% url 'home' %}</loc></url>
  <url><loc>{{ site }}{% url 'catalogue' %}</loc></url>
  {% for study in studies %}
    <url>
      <loc>{{ site }}{% url 'study' study.slug %}</loc>
      <lastmod>{{ study.published_at|date:"Y-m-d" }}</lastmod>
    </url>
  {% endfor %}
</urlset>
