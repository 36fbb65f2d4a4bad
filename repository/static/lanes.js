// Draws the viewer's lanes. `view` has the start and the end, in seconds.

const COLOURS = ["--accent", "--second", "--third", "--quiet"];
const GAP_STEPS = 4.5;
const HEAT = [[12, 10, 36], [84, 22, 110], [190, 56, 84], [248, 144, 20], [252, 250, 170]];
// deno-fmt-ignore
const TICKS_S = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5,
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400,
];

export function timeText(seconds, step) {
  const digits = Math.max(0, Math.min(3, Math.ceil(-Math.log10(step) - 1e-9)));
  const rounded = Number(seconds.toFixed(digits));
  const minutes = Math.floor(rounded / 60);
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return minutes < 60
    ? `${minutes}:${rest}`
    : `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

export function lane(parent, title, kind, legend = []) {
  const make = (tag, inside, properties) =>
    inside.appendChild(Object.assign(document.createElement(tag), properties));
  const figure = make("figure", parent, { className: kind });
  if (title) {
    const caption = make("figcaption", figure, { textContent: title });
    legend.forEach((name, n) =>
      make("span", caption, { textContent: name, className: `line${(n % COLOURS.length) + 1}` })
    );
  }
  return make("canvas", figure, { role: "img", ariaLabel: title || "Time" });
}

function begin(canvas, view) {
  const [width, height, style] = [
    canvas.clientWidth,
    canvas.clientHeight,
    getComputedStyle(canvas),
  ];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `12px ${style.fontFamily}`;
  const colour = (name) => style.getPropertyValue(name);
  return {
    pen,
    width,
    height,
    colour,
    x: (time) => ((time - view.start) / (view.end - view.start)) * width,
  };
}

// Calls `visit` for each row in view, and for one beyond each end so that lines reach the edges.
function eachRow(tiles, view, visit) {
  for (const { first, times, values, width } of tiles) {
    for (let row = 0; row < times.length; row++) {
      if (first + times[row + 1] < view.start) continue;
      visit(first + times[row], values, row * width);
      if (first + times[row] > view.end) break;
    }
  }
}

function finish({ pen, width, height, colour, x }, gaps, top, bottom) {
  for (const [from, to] of gaps) {
    const [left, right] = [Math.max(0, x(from)), Math.min(width, x(to))];
    if (right < left) continue;
    pen.save();
    pen.beginPath();
    pen.rect(left, 0, Math.max(1, right - left), height);
    pen.clip();
    pen.fillStyle = colour("--warn");
    pen.fill();
    pen.beginPath();
    for (let at = left - height; at < right; at += 8) {
      pen.moveTo(at, height);
      pen.lineTo(at + height, 0);
    }
    pen.strokeStyle = colour("--line");
    pen.stroke();
    pen.restore();
  }
  for (const [text, y] of [[top, 0], [bottom, height - 16]]) {
    pen.fillStyle = colour("--card");
    if (text) pen.fillRect(0, y, pen.measureText(text).width + 8, 16);
    pen.fillStyle = colour("--quiet");
    pen.fillText(text, 4, y + 12);
  }
}

export function drawLines(canvas, view, track, columns, { tiles, step, level }) {
  const frame = begin(canvas, view);
  const { pen, width, height, colour, x } = frame;
  const highs = level ? track.channels.length : 0;
  let [low, high] = [Infinity, -Infinity];
  eachRow(tiles, view, (_, values, at) => {
    for (const column of columns) {
      if (values[at + column] < low) low = values[at + column];
      if (values[at + column + highs] > high) high = values[at + column + highs];
    }
  });
  const y = (
    value,
  ) => (high > low ? height - 6 - ((value - low) / (high - low)) * (height - 12) : height / 2);
  const apart = (step / (view.end - view.start)) * width;
  columns.forEach((column, number) => {
    let before = -Infinity;
    pen.beginPath();
    pen.strokeStyle = pen.fillStyle = colour(COLOURS[number % COLOURS.length]);
    const dots = new Path2D();
    eachRow(tiles, view, (time, values, at) => {
      const [least, most] = [values[at + column], values[at + column + highs]];
      if (Number.isNaN(least)) {
        before = -Infinity;
        return;
      }
      pen[time - before > GAP_STEPS * step ? "moveTo" : "lineTo"](x(time), y(least));
      if (level) pen.lineTo(x(time), y(most));
      else if (apart > 8) dots.rect(x(time) - 2, y(least) - 2, 4, 4);
      before = time;
    });
    pen.globalAlpha = columns.length > 1 ? 0.85 : 1;
    pen.lineJoin = "bevel";
    pen.stroke();
    pen.fill(dots);
  });
  pen.globalAlpha = 1;
  const digits = Math.min(
    8,
    3 + Math.max(0, Math.floor(Math.log10(Math.abs(high) / (high - low || 1) || 1))),
  );
  const text = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "");
  finish(frame, track.gaps, text(high), text(low));
}

export function drawSpectrogram(canvas, view, track, { tiles, step }) {
  const frame = begin(canvas, view);
  const { pen, width, height, x } = frame;
  const levels = new Uint8Array(Math.ceil(width) * track.bands);
  const image = new ImageData(Math.ceil(width) || 1, track.bands);
  eachRow(tiles, view, (time, values, at) => {
    for (
      let across = Math.max(0, Math.floor(x(time)));
      across < Math.min(width, x(time + 2 * step));
      across++
    ) {
      const own = across < x(time + step); // the rest is drawn over, unless the next row is missing
      for (let band = 0; band < track.bands; band++) {
        const pixel = (track.bands - 1 - band) * image.width + across;
        const level = Math.max(levels[pixel], values[at + band]);
        if (own) levels[pixel] = level;
        const place = (level / 256) * (HEAT.length - 1);
        const [from, to] = [HEAT[Math.floor(place)], HEAT[Math.floor(place) + 1]];
        for (let part = 0; part < 3; part++) {
          image.data[4 * pixel + part] = from[part] + (to[part] - from[part]) * (place % 1);
        }
        image.data[4 * pixel + 3] = 255;
      }
    }
  });
  const picture = new OffscreenCanvas(image.width, image.height);
  picture.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(picture, 0, 0, image.width, height);
  finish(frame, track.gaps, `${Math.round(track.top_hz).toLocaleString("en")} Hz`, "0 Hz");
}

export function drawSpans(canvas, view, spans) {
  const { pen, width, height, colour, x } = begin(canvas, view);
  const seen = spans.filter(([from, to]) => to >= view.start && from <= view.end);
  const placed = seen.map((
    [from, to, label],
  ) => [Math.max(0, x(from)), Math.min(width, x(to)), label, from === to]);
  pen.strokeStyle = colour("--accent");
  for (const [left, right, , instant] of placed.sort((a, b) => b[1] - b[0] - (a[1] - a[0]))) {
    pen.fillStyle = colour(instant || right - left < 3 ? "--accent" : "--tint");
    if (instant) pen.fillRect(left, height - 7, 1, 7);
    else pen.fillRect(left, 0, Math.max(1, right - left), height);
    if (right - left >= 3) pen.strokeRect(left + 0.5, 0.5, right - left - 1, height - 1);
  }
  pen.fillStyle = colour("--ink");
  let freeFrom = 0;
  for (const [left, right, label] of placed.sort((a, b) => a[0] - b[0])) {
    const [from, length] = [Math.max(left, freeFrom) + 4, pen.measureText(label).width];
    if (from + length > right) continue;
    pen.fillText(label, from, 15);
    freeFrom = from + length + 8;
  }
}

export function drawAxis(canvas, view) {
  const { pen, width, colour, x } = begin(canvas, view);
  const step = TICKS_S.find((each) => (each / (view.end - view.start)) * width >= 90) ??
    TICKS_S.at(-1);
  pen.fillStyle = colour("--quiet");
  for (let tick = Math.ceil(view.start / step); tick * step <= view.end; tick++) {
    const text = timeText(tick * step, step);
    pen.fillRect(x(tick * step), 0, 1, 6);
    if (x(tick * step) + pen.measureText(text).width + 3 < width) {
      pen.fillText(text, x(tick * step) + 3, 16);
    }
  }
}
