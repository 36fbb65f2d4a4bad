// Uploads a dropped folder or zip with the tus protocol, resuming from what the server already has.

const CHUNK_BYTES = 8 << 20;
const MAX_PARALLEL_FILES = 3;
const RETRY_DELAYS_S = [1, 2, 4, 8, 15, 30, 30, 60];
const TUS = { "Tus-Resumable": "1.0.0" };
const MANIFEST = "study.toml";

class RetryableError extends Error {} // a temporary failure

const base64 = (bytes) =>
  btoa(Array.from(new Uint8Array(bytes), (b) => String.fromCharCode(b)).join(""));
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const isHidden = (path) => path.split("/").some((name) => name.startsWith("."));

function formatBytes(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(bytes || 1) / 3));
  const unit = ["bytes", "kB", "MB", "GB", "TB"][power];
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${unit}`;
}

async function* walkFiles(entry) {
  if (entry.isFile) {
    yield [entry.fullPath.slice(1), await new Promise((done, fail) => entry.file(done, fail))];
    return;
  }
  const reader = entry.createReader();
  for (
    let batch;
    (batch = await new Promise((done, fail) => reader.readEntries(done, fail))).length;
  ) {
    for (const inner of batch) yield* walkFiles(inner);
  }
}

// A single top-level folder is the study itself, so paths are made relative to it.
function toStudyFiles(found) {
  const topFolders = new Set(found.map(([path]) => path.split("/")[0]));
  const [top = ""] = topFolders;
  const inside = topFolders.size === 1 && found[0][0].includes("/");
  const named = found.map(([path, file]) => [inside ? path.slice(top.length + 1) : path, file]);
  const name = topFolders.size === 1 ? top.replace(/\.zip$/i, "") : "";
  return { name, files: new Map(named.filter(([path]) => !isHidden(path))) };
}

class Upload {
  received = new Map();

  constructor(form, files, showProgress) {
    Object.assign(this, { form, files, showProgress });
  }

  async request(method, url, headers, body) {
    headers = { ...headers, "X-CSRFToken": this.form.elements.csrfmiddlewaretoken.value };
    const response = await fetch(url, { method, headers, body }).catch(() => {
      throw new RetryableError("The connection failed.");
    });
    if (response.ok) return response;
    const { detail = `The server answered with status ${response.status}.` } = await response.json()
      .catch(() => ({}));
    const retryable = [409, 429, 460, 502, 503, 504].includes(response.status);
    throw retryable ? new RetryableError(detail) : new Error(detail);
  }

  // Each attempt first asks the server what is missing, so no state is needed after a failure.
  async run(title) {
    for (let failures = 0;; failures++) {
      const before = sum([...this.received.values()]);
      try {
        return await this.sendMissing(title);
      } catch (error) {
        if (sum([...this.received.values()]) > before) failures = 0;
        if (!(error instanceof RetryableError) || failures >= RETRY_DELAYS_S.length) throw error;
        this.showProgress(`${error.message} Trying again…`);
        await sleep(RETRY_DELAYS_S[failures]);
      }
    }
  }

  async sendMissing(title) {
    const manifest = this.files.get(MANIFEST);
    const listing = {
      title,
      study: this.form.dataset.study,
      manifest: manifest ? base64(await manifest.slice(0, 1 << 19).arrayBuffer()) : null,
      files: [...this.files].map(([path, file]) => ({
        path,
        size: file.size,
        modified: file.lastModified,
      })),
    };
    const json = { "Content-Type": "application/json" };
    const response = await this.request("POST", this.form.action, json, JSON.stringify(listing));
    const plan = await response.json();
    this.total = sum(plan.files.map(({ path }) => this.files.get(path).size));
    this.received = new Map(plan.files.map(({ path, received }) => [path, received]));
    const queue = [...plan.files];
    const worker = async () => {
      while (queue.length) await this.send(plan.send, queue.shift());
    };
    const outcomes = await Promise.allSettled(Array.from({ length: MAX_PARALLEL_FILES }, worker));
    const failed = outcomes.find(({ status }) => status === "rejected");
    if (failed) throw failed.reason;
    await this.request("POST", plan.sent);
    return plan.describe;
  }

  async send(route, { path, id, received }) {
    const file = this.files.get(path);
    while (!id || received < file.size) {
      const chunk = await file.slice(received, received + CHUNK_BYTES).arrayBuffer().catch(() => {
        throw new Error(`${path} has changed, or cannot be read. Choose the files again.`);
      });
      const headers = { ...TUS, "Content-Type": "application/offset+octet-stream" };
      if (crypto.subtle) {
        const digest = await crypto.subtle.digest("SHA-256", chunk);
        headers["Upload-Checksum"] = `sha256 ${base64(digest)}`;
      }
      if (id) {
        await this.request(
          "PATCH",
          `/files/${id}/send/`,
          { ...headers, "Upload-Offset": received },
          chunk,
        );
      } else {
        headers["Upload-Length"] = file.size;
        headers["Upload-Metadata"] = `filename ${base64(new TextEncoder().encode(path))}`;
        const created = await this.request("POST", route, headers, chunk);
        id = created.headers.get("Location").split("/").at(-2);
      }
      this.received.set(path, received += chunk.byteLength);
      const done = sum([...this.received.values()]);
      this.showProgress(
        `Sent ${formatBytes(done)} of ${formatBytes(this.total)}`,
        done / (this.total || 1),
      );
    }
  }
}

export function start(form) {
  const find = (selector) => form.querySelector(selector);
  const [button, errorBox, titleField] = [
    find("button"),
    find(".errorlist"),
    find("[data-titled]"),
  ];
  const confirmLeaving = (event) => event.preventDefault();
  let files = new Map();

  function fail(error) {
    Object.assign(errorBox, { textContent: error.message, hidden: false });
  }

  function choose(found) {
    if (button.disabled) return;
    const study = toStudyFiles(found);
    files = study.files;
    const bytes = sum([...files.values()].map((file) => file.size));
    const count = `${files.size} file${files.size === 1 ? "" : "s"}`;
    const summary = `${study.name || "Chosen"}: ${count}, ${formatBytes(bytes)}`;
    find("[data-chosen]").textContent = summary;
    if (titleField) {
      const input = find("#title");
      input.required = !(titleField.hidden = files.has(MANIFEST));
      input.value = study.name.replace(/[-_]+/g, " ");
    }
    [button.hidden, errorBox.hidden] = [!files.size, true];
    if (!files.size) {
      fail(new Error("No files were found. Choose the folder with the recordings."));
    }
  }

  function showProgress(text, fraction) {
    find("[data-progress]").hidden = false;
    find("[data-progress] label").textContent = text;
    if (fraction !== undefined) find("progress").value = fraction;
  }

  form.addEventListener("change", ({ target }) => {
    if (target.files?.length) {
      choose([...target.files].map((file) => [file.webkitRelativePath || file.name, file]));
    }
  });
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    form.classList.add("over");
  });
  document.addEventListener("dragleave", () => form.classList.remove("over"));
  document.addEventListener("drop", async (event) => {
    event.preventDefault();
    form.classList.remove("over");
    const items = [...event.dataTransfer.items].filter(({ kind }) => kind === "file");
    const found = [];
    try {
      for (
        const [entry, file] of items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()])
      ) {
        if (!entry) found.push([file.name, file]);
        else for await (const each of walkFiles(entry)) found.push(each);
      }
      choose(found);
    } catch {
      fail(new Error("The folder could not be read. Choose it with the button instead."));
    }
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    [button.disabled, errorBox.hidden] = [true, true];
    addEventListener("beforeunload", confirmLeaving);
    showProgress("Starting…", 0);
    const title = find("#title")?.value ?? "";
    const next = await new Upload(form, files, showProgress).run(title).catch(fail);
    removeEventListener("beforeunload", confirmLeaving);
    if (next) location.assign(next);
    else [button.disabled, find("[data-progress]").hidden] = [false, true];
  });
  form.hidden = false;
}
