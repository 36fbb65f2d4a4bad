// Moves through an episode. repository/checkouts/viewer_tiles.py describes what it reads.

import { drawAxis, drawLines, drawSpans, drawSpectrogram, lane, timeText } from "./lanes.js";

const MOST_ROWS = { lines: 24000, spectrogram: 4200 }; // in view, before a coarser scale is used
const MOST_TILES = 48; // kept in memory

class Tiles {
  loaded = new Map();

  constructor(base, changed, failed) {
    Object.assign(this, { base, changed, failed });
  }

  async fetch(name) {
    const response = await fetch(new URL(name, this.base));
    if (response.ok && !response.redirected) return response;
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    throw new Error(page.querySelector("main h1 + p")?.textContent ?? "Reload the page.");
  }

  // The finest scale that is ready. What is missing of the wanted one is fetched meanwhile.
  inView(track, view) {
    const most = track.bands ? MOST_ROWS.spectrogram : MOST_ROWS.lines;
    const fitting = track.levels.findIndex(({ step_s }) =>
      (view.end - view.start) / step_s <= most
    );
    const last = track.levels.length - 1;
    const wanted = fitting < 0 ? last : fitting;
    for (let level = wanted; level <= last; level++) {
      const { step_s, tiles } = track.levels[level];
      const seen = tiles.filter(([, first, end]) =>
        first - step_s <= view.end && end + step_s >= view.start
      );
      const found = seen.map((tile) => this.get(tile, track, level === wanted || level === last));
      if (found.every(Boolean)) {
        return { tiles: found, step: step_s, level, final: level === wanted };
      }
    }
    return { tiles: [], final: false };
  }

  get([name, first, , rows], track, fetching) {
    const known = this.loaded.get(name);
    if (known) {
      this.loaded.delete(name);
      this.loaded.set(name, known);
    } else if (fetching && !this.loaded.has(name)) {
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
          if (this.loaded.size > MOST_TILES) this.loaded.delete(this.loaded.keys().next().value);
          this.changed();
        })
        .catch(this.failed);
    }
    return known;
  }
}

export async function start(root) {
  const [lanes, status, fault] = [".lanes", "output", ".errorlist"].map((s) =>
    root.querySelector(s)
  );
  const failed = (error) => {
    const text = error instanceof TypeError
      ? "The connection failed. Reload the page."
      : error.message;
    Object.assign(fault, { textContent: text, hidden: false });
    status.textContent = "";
  };
  const tiles = new Tiles(new URL(root.dataset.index, location), () => redraw(), failed);
  const index = await tiles.fetch("index.json").then((response) => response.json()).catch(failed);
  if (!index) return;

  const view = { start: 0, end: index.duration_s };
  const shortest = Math.min(
    index.duration_s,
    16 * Math.min(...index.tracks.map((t) => t.levels[0].step_s)),
  );
  const painters = [];
  const add = (title, kind, paint, legend) => {
    const canvas = lane(lanes, title, kind, legend);
    painters.push(() => paint(canvas));
  };
  if (index.labels.length) {
    add("Labels", "spans", (canvas) => drawSpans(canvas, view, index.labels));
  }
  for (const track of index.tracks) {
    const painted = (draw) => (canvas) => {
      const data = tiles.inView(track, view);
      draw(canvas, data);
      return data.final;
    };
    if (track.bands) {
      add(
        track.title,
        "signal",
        painted((canvas, data) => drawSpectrogram(canvas, view, track, data)),
      );
    }
    for (const { columns, unit } of track.lanes ?? []) {
      const legend = columns.map((column) => track.channels[column]);
      const draw = (canvas, data) => drawLines(canvas, view, track, columns, data);
      add(unit ? `${track.title}, in ${unit}` : track.title, "signal", painted(draw), legend);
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
      status.textContent = `${timeText(view.start, span / 10)} to ${
        timeText(view.end, span / 10)
      } of ${timeText(index.duration_s, 1)}`;
    });
  }

  // Scales the view by `factor` about the share `at` of its width, and moves it by `shift` widths.
  function move(factor, at = 0.5, shift = 0) {
    const before = view.end - view.start;
    const span = Math.min(index.duration_s, Math.max(shortest, before * factor));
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
  const shareOf = (x) => (x - lanes.getBoundingClientRect().left) / lanes.clientWidth;
  root.addEventListener(
    "click",
    ({ target }) => target.dataset.key && move(...keys[target.dataset.key]),
  );
  root.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move(...keys[event.key]);
  });
  lanes.addEventListener("dblclick", ({ clientX }) => move(0.4, shareOf(clientX)));
  lanes.addEventListener("wheel", (event) => {
    if (event.ctrlKey) {
      move(Math.exp(Math.max(-50, Math.min(50, event.deltaY)) / 120), shareOf(event.clientX));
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
    else move((Math.abs(before - other) + 20) / (Math.abs(clientX - other) + 20), shareOf(other));
  });
  lanes.addEventListener("lostpointercapture", ({ pointerId }) => pointers.delete(pointerId));
  new ResizeObserver(redraw).observe(lanes);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
}
