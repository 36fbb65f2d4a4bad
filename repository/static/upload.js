// Sends a dropped folder or zip by tus, going on from whatever the server already has.

const PIECE_BYTES = 8 << 20;
const AT_ONCE = 3;
const PAUSES_S = [1, 2, 4, 8, 15, 30, 30, 60];
const TUS = { "Tus-Resumable": "1.0.0" };
const MANIFEST = "study.toml";

class Passing extends Error {} // a failure that may go away by itself

const base64 = (bytes) =>
  btoa(Array.from(new Uint8Array(bytes), (b) => String.fromCharCode(b)).join(""));
const pause = (seconds) => new Promise((resume) => setTimeout(resume, seconds * 1000));
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const isHidden = (path) => path.split("/").some((name) => name.startsWith("."));

function sized(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(bytes || 1) / 3));
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${
    ["bytes", "kB", "MB", "GB", "TB"][power]
  }`;
}

async function* filesUnder(entry) {
  if (entry.isFile) {
    yield [entry.fullPath.slice(1), await new Promise((done, fail) => entry.file(done, fail))];
    return;
  }
  const reader = entry.createReader();
  for (
    let batch;
    (batch = await new Promise((done, fail) => reader.readEntries(done, fail))).length;
  ) {
    for (const inner of batch) yield* filesUnder(inner);
  }
}

// One folder is the study itself, so paths count from inside it.
function asStudy(found) {
  const tops = new Set(found.map(([path]) => path.split("/")[0]));
  const [top = ""] = tops;
  const inside = tops.size === 1 && found[0][0].includes("/");
  const named = found.map(([path, file]) => [inside ? path.slice(top.length + 1) : path, file]);
  const name = tops.size === 1 ? top.replace(/\.zip$/i, "") : "";
  return { name, files: new Map(named.filter(([path]) => !isHidden(path))) };
}

class Upload {
  received = new Map();

  constructor(form, files, show) {
    Object.assign(this, { form, files, show });
  }

  async call(method, url, headers, body) {
    headers = { ...headers, "X-CSRFToken": this.form.elements.csrfmiddlewaretoken.value };
    const response = await fetch(url, { method, headers, body }).catch(() => {
      throw new Passing("The connection failed.");
    });
    if (response.ok) return response;
    const { detail = `The server answered with status ${response.status}.` } = await response.json()
      .catch(() => ({}));
    const passing = [409, 429, 460, 502, 503, 504].includes(response.status);
    throw passing ? new Passing(detail) : new Error(detail);
  }

  // Each try begins by asking what is missing, so nothing has to be remembered across a failure.
  async run(title) {
    for (let failures = 0;; failures++) {
      const before = sum([...this.received.values()]);
      try {
        return await this.sendMissing(title);
      } catch (error) {
        if (sum([...this.received.values()]) > before) failures = 0;
        if (!(error instanceof Passing) || failures >= PAUSES_S.length) throw error;
        this.show(`${error.message} Trying again…`);
        await pause(PAUSES_S[failures]);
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
    const plan = await (await this.call("POST", this.form.action, json, JSON.stringify(listing)))
      .json();
    this.total = sum(plan.files.map(({ path }) => this.files.get(path).size));
    this.received = new Map(plan.files.map(({ path, received }) => [path, received]));
    const waiting = [...plan.files];
    const work = async () => {
      while (waiting.length) await this.send(plan.send, waiting.shift());
    };
    const outcomes = await Promise.allSettled(Array.from({ length: AT_ONCE }, work));
    const failed = outcomes.find(({ status }) => status === "rejected");
    if (failed) throw failed.reason;
    await this.call("POST", plan.sent);
    return plan.describe;
  }

  async send(route, { path, id, received }) {
    const file = this.files.get(path);
    while (!id || received < file.size) {
      const piece = await file.slice(received, received + PIECE_BYTES).arrayBuffer().catch(() => {
        throw new Error(`${path} has changed, or cannot be read. Choose the files again.`);
      });
      const headers = { ...TUS, "Content-Type": "application/offset+octet-stream" };
      if (crypto.subtle) {
        headers["Upload-Checksum"] = `sha256 ${
          base64(await crypto.subtle.digest("SHA-256", piece))
        }`;
      }
      if (id) {
        await this.call(
          "PATCH",
          `/files/${id}/send/`,
          { ...headers, "Upload-Offset": received },
          piece,
        );
      } else {
        headers["Upload-Length"] = file.size;
        headers["Upload-Metadata"] = `filename ${base64(new TextEncoder().encode(path))}`;
        id = (await this.call("POST", route, headers, piece)).headers.get("Location").split("/").at(
          -2,
        );
      }
      this.received.set(path, received += piece.byteLength);
      const done = sum([...this.received.values()]);
      this.show(`Sent ${sized(done)} of ${sized(this.total)}`, done / (this.total || 1));
    }
  }
}

export function start(form) {
  const part = (selector) => form.querySelector(selector);
  const [button, fault, titled] = [part("button"), part(".errorlist"), part("[data-titled]")];
  const warn = (event) => event.preventDefault();
  let files = new Map();

  function fail(error) {
    Object.assign(fault, { textContent: error.message, hidden: false });
  }

  function choose(found) {
    if (button.disabled) return;
    const study = asStudy(found);
    files = study.files;
    const bytes = sum([...files.values()].map((file) => file.size));
    part("[data-chosen]").textContent = `${study.name || "Chosen"}: ${files.size} file${
      files.size === 1 ? "" : "s"
    }, ${sized(bytes)}`;
    if (titled) {
      const input = part("#title");
      input.required = !(titled.hidden = files.has(MANIFEST));
      input.value = study.name.replace(/[-_]+/g, " ");
    }
    [button.hidden, fault.hidden] = [!files.size, true];
    if (!files.size) {
      fail(new Error("There is no file in that. Choose the folder with the recordings."));
    }
  }

  function show(text, share) {
    part("[data-progress]").hidden = false;
    part("[data-progress] label").textContent = text;
    if (share !== undefined) part("progress").value = share;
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
        else for await (const each of filesUnder(entry)) found.push(each);
      }
      choose(found);
    } catch {
      fail(new Error("The folder could not be read. Choose it with the button instead."));
    }
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    [button.disabled, fault.hidden] = [true, true];
    addEventListener("beforeunload", warn);
    show("Starting…", 0);
    const next = await new Upload(form, files, show).run(part("#title")?.value ?? "").catch(fail);
    removeEventListener("beforeunload", warn);
    if (next) location.assign(next);
    else [button.disabled, part("[data-progress]").hidden] = [false, true];
  });
  form.hidden = false;
}
