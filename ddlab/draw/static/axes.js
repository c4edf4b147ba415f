// A canvas with labelled axes, which the board and the plots both draw on.

const MARGIN = { left: 64, right: 14, top: 6, bottom: 38 };
const theme = getComputedStyle(document.documentElement);
const FONT = `11px ${theme.getPropertyValue("--sans")}`;
const colours = {};

export const colour = (name) => (colours[name] ??= theme.getPropertyValue(`--${name}`).trim());

export const extent = (values) => [
  values.reduce((a, b) => Math.min(a, b)),
  values.reduce((a, b) => Math.max(a, b)),
];

const shareOf = (value, range) => (value - range[0]) / (range[1] - range[0]);

/** Round values about `spacing` pixels apart, each with its label. */
function ticks({ range: [low, high], log }, pixels, spacing) {
  const rough = (high - low) / Math.max(pixels / spacing, 2);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const round = [1, 2, 5, 10].find((factor) => factor * decade >= rough) * decade;
  const step = log ? Math.ceil(rough) : round;
  const found = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const value = Number((k * step).toPrecision(12));
    found.push([value, `${log ? "1e" : ""}${value}`.replace("-", "−")]);
  }
  return found;
}

/** Record, for the browser's profiler, the time from each of `starts` to the next painted frame. */
export function measureToPaint(name, starts) {
  const painted = new MessageChannel();
  painted.port1.onmessage = () => {
    for (const start of starts) performance.measure(name, { start });
    performance.clearMeasures(name);
    painted.port1.close();
  };
  requestAnimationFrame(() => painted.port2.postMessage(null));
}

export class Axes {
  #due = false;

  /** `repaint` is called when the canvas changes its size, and after `refresh`. */
  constructor(canvas, repaint) {
    Object.assign(this, { canvas, repaint });
    this.context = canvas.getContext("2d", { alpha: false });
    this.size = { width: 0, height: 0 };
    new ResizeObserver(([entry]) => {
      this.size = entry.contentRect;
      repaint();
    }).observe(canvas);
  }

  /** Repaint once in the next frame, however often this is called until then. */
  refresh() {
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      this.repaint();
    });
  }

  get box() {
    const { left, right, top, bottom } = MARGIN;
    const width = Math.max(this.size.width - left - right, 1);
    return { left, top, width, height: Math.max(this.size.height - top - bottom, 1) };
  }

  toPixel(x, y) {
    const { left, top, width, height } = this.shown;
    return [left + width * shareOf(x, this.x.range), top + height * (1 - shareOf(y, this.y.range))];
  }

  fromPixel(column, row) {
    const { left, top, width, height } = this.shown;
    const at = (share, [low, high]) => low + share * (high - low);
    return [at((column - left) / width, this.x.range), at(1 - (row - top) / height, this.y.range)];
  }

  /** Draw the frame for axes {label, range, log}, and then `contents` inside it. */
  paint(x, y, contents) {
    Object.assign(this, { x, y, shown: this.box });
    const { canvas, context, size } = this;
    const { left, top, width, height } = this.shown;
    const pixels = [size.width, size.height].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
      [canvas.width, canvas.height] = pixels;
    }
    context.save();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.fillStyle = colour("panel");
    context.fillRect(0, 0, size.width + 1, size.height + 1);
    context.fillStyle = colour("well");
    context.fillRect(left, top, width, height);
    context.font = FONT;
    context.textBaseline = "middle";
    const rule = (axis, value, ...rectangle) => {
      context.fillStyle = colour(value === 0 && !axis.log ? "edge" : "grid");
      context.fillRect(...rectangle);
      context.fillStyle = colour("muted");
    };
    context.textAlign = "right";
    for (const [value, label] of y.bare ? [] : ticks(y, height, y.spacing ?? 28)) {
      const row = Math.round(this.toPixel(0, value)[1]);
      rule(y, value, left, row, width, 1);
      context.fillText(label, left - 6, row);
    }
    context.textAlign = "center";
    for (const [value, label] of x.bare ? [] : ticks(x, width, x.spacing ?? 44)) {
      const column = Math.round(this.toPixel(value, 0)[0]);
      rule(x, value, column, top, 1, height);
      context.fillText(label, column, top + height + 11);
    }
    context.fillStyle = colour("muted");
    context.fillText(x.label, left + width / 2, top + height + 26);
    context.rotate(-Math.PI / 2);
    context.fillText(y.label, -top - height / 2, 14);
    context.rotate(Math.PI / 2);
    context.strokeStyle = colour("edge");
    context.strokeRect(left - 0.5, top - 0.5, width + 1, height + 1);
    context.restore();
    this.add(contents);
  }

  /** Draw `contents` inside the frame, over what is there. */
  add(contents) {
    const { context } = this;
    const { left, top, width, height } = this.shown;
    context.save();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = FONT;
    context.textBaseline = "middle";
    context.beginPath();
    context.rect(left, top, width, height);
    context.clip();
    contents(context);
    context.restore();
  }

  line({ x, y }, ink, { width = 2, dash = [] } = {}) {
    const { context } = this;
    Object.assign(context, { strokeStyle: colour(ink), lineWidth: width, lineJoin: "bevel" });
    context.setLineDash(dash);
    context.beginPath();
    x.forEach((_, k) => context.lineTo(...this.toPixel(x[k], y[k])));
    context.stroke();
  }
}
