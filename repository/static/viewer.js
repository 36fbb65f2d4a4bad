// Pans and zooms through an episode. repository/checkouts/viewer_tiles.py describes the tile format.

import { addLane, drawAxis, drawLines, drawSpans, drawSpectrogram, formatTime } from "./lanes.js";

const MAX_ROWS = { lines: 24000, spectrogram: 4200 }; // in view, before a coarser level is used
const MAX_TILES = 48; // kept in memory

class TileCache {
  loaded = new Map();

  constructor(base, onLoad, onError) {
    Object.assign(this, { base, onLoad, onError });
  }

  async fetch(name) {
    const response = await fetch(new URL(name, this.base));
    if (response.ok && !response.redirected) return response;
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    throw new Error(page.querySelector("main h1 + p")?.textContent ?? "Reload the page.");
  }

  // Returns the finest level that is loaded, and fetches the wanted level's missing tiles.
  inView(track, view) {
    const maxRows = track.bands ? MAX_ROWS.spectrogram : MAX_ROWS.lines;
    const fitting = track.levels.findIndex(({ step_s }) =>
      (view.end - view.start) / step_s <= maxRows
    );
    const last = track.levels.length - 1;
    const wanted = fitting < 0 ? last : fitting;
    for (let level = wanted; level <= last; level++) {
      const { step_s, tiles } = track.levels[level];
      const visible = tiles.filter(([, first, end]) =>
        first - step_s <= view.end && end + step_s >= view.start
      );
      const found = visible.map((tile) =>
        this.get(tile, track, level === wanted || level === last)
      );
      if (found.every(Boolean)) {
        return { tiles: found, step: step_s, level, final: level === wanted };
      }
    }
    return { tiles: [], final: false };
  }

  get([name, first, , rows], track, shouldFetch) {
    const cached = this.loaded.get(name);
    if (cached) {
      this.loaded.delete(name);
      this.loaded.set(name, cached);
    } else if (shouldFetch && !this.loaded.has(name)) {
      this.loaded.set(name, null);
      this.fetch(name)
        .then((response) => response.arrayBuffer())
        .then((data) => {
          const values = new (track.bands ? Uint8Array : Float32Array)(data, 4 * rows);
          this.loaded.set(name, {
            first,
            times: new Float32Array(data, 0, rows),
            values,
            width: values.length / rows,
          });
          if (this.loaded.size > MAX_TILES) this.loaded.delete(this.loaded.keys().next().value);
          this.onLoad();
        })
        .catch(this.onError);
    }
    return cached;
  }
}

export async function start(root) {
  const [lanes, status, errorBox] = [".lanes", "output", ".errorlist"].map((s) =>
    root.querySelector(s)
  );
  const onError = (error) => {
    const text = error instanceof TypeError
      ? "The connection failed. Reload the page."
      : error.message;
    Object.assign(errorBox, { textContent: text, hidden: false });
    status.textContent = "";
  };
  const tiles = new TileCache(new URL(root.dataset.index, location), () => redraw(), onError);
  const index = await tiles.fetch("index.json").then((response) => response.json()).catch(onError);
  if (!index) return;

  const view = { start: 0, end: index.duration_s };
  const minSpan = Math.min(
    index.duration_s,
    16 * Math.min(...index.tracks.map((t) => t.levels[0].step_s)),
  );
  const painters = [];
  const add = (title, kind, paint, legend) => {
    const canvas = addLane(lanes, title, kind, legend);
    painters.push(() => paint(canvas));
  };
  if (index.labels.length) {
    add("Labels", "spans", (canvas) => drawSpans(canvas, view, index.labels));
  }
  for (const track of index.tracks) {
    const withTiles = (draw) => (canvas) => {
      const data = tiles.inView(track, view);
      draw(canvas, data);
      return data.final;
    };
    if (track.bands) {
      add(
        track.title,
        "signal",
        withTiles((canvas, data) => drawSpectrogram(canvas, view, track, data)),
      );
    }
    for (const { columns, unit } of track.lanes ?? []) {
      const legend = columns.map((column) => track.channels[column]);
      const draw = (canvas, data) => drawLines(canvas, view, track, columns, data);
      add(unit ? `${track.title}, in ${unit}` : track.title, "signal", withTiles(draw), legend);
    }
  }
  for (const [name, events] of Object.entries(index.events)) {
    add(`Found by ${name}`, "spans", (canvas) => drawSpans(canvas, view, events));
  }
  add("", "axis", (canvas) => drawAxis(canvas, view));

  let queued = false;
  function redraw() {
    if (queued) return;
    queued = true;
    requestAnimationFrame(() => {
      queued = false;
      const loading = painters.map((paint) => paint()).includes(false);
      const span = view.end - view.start;
      lanes.ariaBusy = loading;
      const [from, to] = [view.start, view.end].map((time) => formatTime(time, span / 10));
      status.textContent = `${from} to ${to} of ${formatTime(index.duration_s, 1)}`;
    });
  }

  // Zooms by `factor` around the fraction `at` of the width, and pans by `shift` widths.
  function move(factor, at = 0.5, shift = 0) {
    const before = view.end - view.start;
    const span = Math.min(index.duration_s, Math.max(minSpan, before * factor));
    view.start = Math.min(
      index.duration_s - span,
      Math.max(0, view.start + (before - span) * at + shift * span),
    );
    view.end = view.start + span;
    redraw();
  }

  const keys = {
    ArrowLeft: [1, 0, -0.25],
    ArrowRight: [1, 0, 0.25],
    "+": [0.5],
    "=": [0.5],
    "-": [2],
    0: [Infinity],
  };
  const fractionAt = (x) => (x - lanes.getBoundingClientRect().left) / lanes.clientWidth;
  root.addEventListener(
    "click",
    ({ target }) => target.dataset.key && move(...keys[target.dataset.key]),
  );
  root.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move(...keys[event.key]);
  });
  lanes.addEventListener("dblclick", ({ clientX }) => move(0.4, fractionAt(clientX)));
  lanes.addEventListener("wheel", (event) => {
    if (event.ctrlKey) {
      move(Math.exp(Math.max(-50, Math.min(50, event.deltaY)) / 120), fractionAt(event.clientX));
    } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      move(1, 0, event.deltaX / lanes.clientWidth);
    } else return;
    event.preventDefault();
  });
  const pointers = new Map();
  lanes.addEventListener("pointerdown", ({ pointerId, clientX }) => {
    pointers.set(pointerId, clientX);
    lanes.setPointerCapture(pointerId);
  });
  lanes.addEventListener("pointermove", ({ pointerId, clientX }) => {
    if (!pointers.has(pointerId)) return;
    const before = pointers.get(pointerId);
    const [, other] = [...pointers].find(([id]) => id !== pointerId) ?? [];
    pointers.set(pointerId, clientX);
    if (other === undefined) move(1, 0, (before - clientX) / lanes.clientWidth);
    else {
      const factor = (Math.abs(before - other) + 20) / (Math.abs(clientX - other) + 20);
      move(factor, fractionAt(other));
    }
  });
  lanes.addEventListener("lostpointercapture", ({ pointerId }) => pointers.delete(pointerId));
  new ResizeObserver(redraw).observe(lanes);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
}
