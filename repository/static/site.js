// Sets up copy buttons and htmx handlers, and loads the uploader or viewer on pages that have one.

const pageScripts = { dropper: "./upload.js", viewer: "./viewer.js" };

function initPage() {
  for (const button of document.querySelectorAll("[data-copy]")) {
    button.hidden = !navigator.clipboard;
  }
  for (const [id, script] of Object.entries(pageScripts)) {
    const element = document.getElementById(id);
    if (element && !element.dataset.started) {
      element.dataset.started = "true";
      import(script).then((module) => module.start(element));
    }
  }
}

document.addEventListener("click", async ({ target }) => {
  if (target.matches("[data-copy]")) {
    await navigator.clipboard.writeText(target.previousElementSibling.textContent.trim());
    target.textContent = "Copied";
    setTimeout(() => (target.textContent = "Copy"), 2000);
  } else if (target.matches("[data-epsilon]")) {
    const { epsilon, error } = target.form.elements;
    [epsilon.value, error.value] = [target.dataset.epsilon, ""];
    epsilon.focus();
    epsilon.dispatchEvent(new Event("input", { bubbles: true }));
  }
});

document.addEventListener("htmx:afterRequest", ({ detail }) => {
  const status = detail.xhr.status;
  document.getElementById("offline").hidden = status > 0 && status < 500;
  if (status >= 400 && status < 500) location.reload(); // the reloaded page says what has changed
});

document.addEventListener("htmx:beforeSwap", (event) => {
  const { xhr, requestConfig } = event.detail;
  const url = new URL(xhr.responseURL);
  if (url.pathname.startsWith("/accounts/login/")) {
    event.preventDefault();
    location.reload();
  } else if (requestConfig.elt.matches("[data-in-address]")) {
    history.replaceState(null, "", url);
  }
});

document.addEventListener("htmx:afterSettle", initPage);
if (matchMedia("(max-width: 48rem)").matches) {
  for (const panel of document.querySelectorAll("[data-wide-only]:not([data-keep])")) {
    panel.open = false;
  }
}
initPage();
