# Caddy's own image runs as root, and its binary asks for a capability that a plain copy lacks.
FROM caddy:2
RUN cat /usr/bin/caddy > /usr/local/bin/caddy \
    && chmod 755 /usr/local/bin/caddy \
    && chown -R 10002 /data /config
COPY Caddyfile /etc/caddy/Caddyfile
USER 10002
