// Draws the viewer's lanes. `view` has the start and the end, in seconds.

const COLOURS = ["--accent", "--second", "--third", "--quiet"];
const GAP_STEPS = 4.5;
const COLOUR_MAP = [[12, 10, 36], [84, 22, 110], [190, 56, 84], [248, 144, 20], [252, 250, 170]];
// deno-fmt-ignore
const TICKS_S = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5,
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400,
];

export function formatTime(seconds, step) {
  const digits = Math.max(0, Math.min(3, Math.ceil(-Math.log10(step) - 1e-9)));
  const rounded = Number(seconds.toFixed(digits));
  const minutes = Math.floor(rounded / 60);
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return minutes < 60
    ? `${minutes}:${rest}`
    : `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

export function addLane(parent, title, kind, legend = []) {
  const append = (tag, container, properties) =>
    container.appendChild(Object.assign(document.createElement(tag), properties));
  const figure = append("figure", parent, { className: kind });
  if (title) {
    const caption = append("figcaption", figure, { textContent: title });
    legend.forEach((name, n) =>
      append("span", caption, { textContent: name, className: `line${(n % COLOURS.length) + 1}` })
    );
  }
  return append("canvas", figure, { role: "img", ariaLabel: title || "Time" });
}

function beginFrame(canvas, view) {
  const [width, height, style] = [
    canvas.clientWidth,
    canvas.clientHeight,
    getComputedStyle(canvas),
  ];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const ctx = canvas.getContext("2d");
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.font = `12px ${style.fontFamily}`;
  const colour = (name) => style.getPropertyValue(name);
  return {
    ctx,
    width,
    height,
    colour,
    x: (time) => ((time - view.start) / (view.end - view.start)) * width,
  };
}

// Calls `visit` for each row in view, and for one beyond each end so that lines reach the edges.
function forEachRow(tiles, view, visit) {
  for (const { first, times, values, width } of tiles) {
    for (let row = 0; row < times.length; row++) {
      if (first + times[row + 1] < view.start) continue;
      visit(first + times[row], values, row * width);
      if (first + times[row] > view.end) break;
    }
  }
}

function drawGapsAndScale({ ctx, width, height, colour, x }, gaps, top, bottom) {
  for (const [from, to] of gaps) {
    const [left, right] = [Math.max(0, x(from)), Math.min(width, x(to))];
    if (right < left) continue;
    ctx.save();
    ctx.beginPath();
    ctx.rect(left, 0, Math.max(1, right - left), height);
    ctx.clip();
    ctx.fillStyle = colour("--warn");
    ctx.fill();
    ctx.beginPath();
    for (let at = left - height; at < right; at += 8) {
      ctx.moveTo(at, height);
      ctx.lineTo(at + height, 0);
    }
    ctx.strokeStyle = colour("--line");
    ctx.stroke();
    ctx.restore();
  }
  for (const [text, y] of [[top, 0], [bottom, height - 16]]) {
    ctx.fillStyle = colour("--card");
    if (text) ctx.fillRect(0, y, ctx.measureText(text).width + 8, 16);
    ctx.fillStyle = colour("--quiet");
    ctx.fillText(text, 4, y + 12);
  }
}

export function drawLines(canvas, view, track, columns, { tiles, step, level }) {
  const frame = beginFrame(canvas, view);
  const { ctx, width, height, colour, x } = frame;
  const maxOffset = level ? track.channels.length : 0;
  let [low, high] = [Infinity, -Infinity];
  forEachRow(tiles, view, (_, values, at) => {
    for (const column of columns) {
      if (values[at + column] < low) low = values[at + column];
      if (values[at + column + maxOffset] > high) high = values[at + column + maxOffset];
    }
  });
  const y = (
    value,
  ) => (high > low ? height - 6 - ((value - low) / (high - low)) * (height - 12) : height / 2);
  const spacingPx = (step / (view.end - view.start)) * width;
  columns.forEach((column, number) => {
    let previousTime = -Infinity;
    ctx.beginPath();
    ctx.strokeStyle = ctx.fillStyle = colour(COLOURS[number % COLOURS.length]);
    const dots = new Path2D();
    forEachRow(tiles, view, (time, values, at) => {
      const [rowMin, rowMax] = [values[at + column], values[at + column + maxOffset]];
      if (Number.isNaN(rowMin)) {
        previousTime = -Infinity;
        return;
      }
      ctx[time - previousTime > GAP_STEPS * step ? "moveTo" : "lineTo"](x(time), y(rowMin));
      if (level) ctx.lineTo(x(time), y(rowMax));
      else if (spacingPx > 8) dots.rect(x(time) - 2, y(rowMin) - 2, 4, 4);
      previousTime = time;
    });
    ctx.globalAlpha = columns.length > 1 ? 0.85 : 1;
    ctx.lineJoin = "bevel";
    ctx.stroke();
    ctx.fill(dots);
  });
  ctx.globalAlpha = 1;
  const digits = Math.min(
    8,
    3 + Math.max(0, Math.floor(Math.log10(Math.abs(high) / (high - low || 1) || 1))),
  );
  const text = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "");
  drawGapsAndScale(frame, track.gaps, text(high), text(low));
}

export function drawSpectrogram(canvas, view, track, { tiles, step }) {
  const frame = beginFrame(canvas, view);
  const { ctx, width, height, x } = frame;
  const levels = new Uint8Array(Math.ceil(width) * track.bands);
  const image = new ImageData(Math.ceil(width) || 1, track.bands);
  forEachRow(tiles, view, (time, values, at) => {
    for (
      let pixelX = Math.max(0, Math.floor(x(time)));
      pixelX < Math.min(width, x(time + 2 * step));
      pixelX++
    ) {
      // The rest is drawn over, unless the next row is missing.
      const inRow = pixelX < x(time + step);
      for (let band = 0; band < track.bands; band++) {
        const pixel = (track.bands - 1 - band) * image.width + pixelX;
        const level = Math.max(levels[pixel], values[at + band]);
        if (inRow) levels[pixel] = level;
        const position = (level / 256) * (COLOUR_MAP.length - 1);
        const [from, to] = [COLOUR_MAP[Math.floor(position)], COLOUR_MAP[Math.floor(position) + 1]];
        for (let channel = 0; channel < 3; channel++) {
          image.data[4 * pixel + channel] = from[channel] +
            (to[channel] - from[channel]) * (position % 1);
        }
        image.data[4 * pixel + 3] = 255;
      }
    }
  });
  const offscreen = new OffscreenCanvas(image.width, image.height);
  offscreen.getContext("2d").putImageData(image, 0, 0);
  ctx.drawImage(offscreen, 0, 0, image.width, height);
  drawGapsAndScale(
    frame,
    track.gaps,
    `${Math.round(track.top_hz).toLocaleString("en")} Hz`,
    "0 Hz",
  );
}

export function drawSpans(canvas, view, spans) {
  const { ctx, width, height, colour, x } = beginFrame(canvas, view);
  const visible = spans.filter(([from, to]) => to >= view.start && from <= view.end);
  const placed = visible.map(([from, to, label]) => {
    return [Math.max(0, x(from)), Math.min(width, x(to)), label, from === to];
  });
  ctx.strokeStyle = colour("--accent");
  for (const [left, right, , instant] of placed.sort((a, b) => b[1] - b[0] - (a[1] - a[0]))) {
    ctx.fillStyle = colour(instant || right - left < 3 ? "--accent" : "--tint");
    if (instant) ctx.fillRect(left, height - 7, 1, 7);
    else ctx.fillRect(left, 0, Math.max(1, right - left), height);
    if (right - left >= 3) ctx.strokeRect(left + 0.5, 0.5, right - left - 1, height - 1);
  }
  ctx.fillStyle = colour("--ink");
  let nextFreeX = 0;
  for (const [left, right, label] of placed.sort((a, b) => a[0] - b[0])) {
    const [from, length] = [Math.max(left, nextFreeX) + 4, ctx.measureText(label).width];
    if (from + length > right) continue;
    ctx.fillText(label, from, 15);
    nextFreeX = from + length + 8;
  }
}

export function drawAxis(canvas, view) {
  const { ctx, width, colour, x } = beginFrame(canvas, view);
  const step = TICKS_S.find((each) => (each / (view.end - view.start)) * width >= 90) ??
    TICKS_S.at(-1);
  ctx.fillStyle = colour("--quiet");
  for (let tick = Math.ceil(view.start / step); tick * step <= view.end; tick++) {
    const text = formatTime(tick * step, step);
    ctx.fillRect(x(tick * step), 0, 1, 6);
    if (x(tick * step) + ctx.measureText(text).width + 3 < width) {
      ctx.fillText(text, x(tick * step) + 3, 16);
    }
  }
}
