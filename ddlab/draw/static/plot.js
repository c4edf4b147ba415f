// A line plot of what the server sent: {x, y, series, mark}.

import { Axes, colour, extent } from "./axes.js";

const STYLES = [["blue"], ["orange", { width: 1.5 }], ["violet", { width: 1.5, dash: [5, 4] }]];

function padded([low, high], share) {
  const room = share * (high - low) || 1;
  return [low - room, high + room];
}

/** Fill a legend with names, in the colours of the series, and their values if any. */
export function showLegend(list, entries) {
  list.replaceChildren(
    ...entries.map(([name, value], k) => {
      const item = document.createElement("li");
      item.className = `series-${k}`;
      item.append(name);
      if (value) item.appendChild(document.createElement("span")).append(value);
      return item;
    }),
  );
}

export class Plot {
  /** `labels` are those of the two axes while there is nothing to show. */
  constructor(panel, labels) {
    const canvas = panel.querySelector(".plot").appendChild(document.createElement("canvas"));
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", `${labels[1]} against ${labels[0]}`);
    this.legend = panel.querySelector(".title .legend");
    this.empty = labels.map((label) => ({ label, range: [0, 1], bare: true }));
    this.axes = new Axes(canvas, () => this.#paint());
  }

  show(plot) {
    const names = (plot?.series ?? []).map(({ name }) => name);
    if (this.legend && this.legend.textContent !== names.join("")) {
      showLegend(this.legend, names.map((name) => [name]));
    }
    this.plot = plot;
    this.axes.refresh();
  }

  #paint() {
    const { axes, plot } = this;
    if (!plot) return axes.paint(...this.empty, () => {});
    const placed = (axis, values) => (axis.log ? values.map(Math.log10) : values);
    const lines = plot.series.map(({ x, y }) => ({ x: placed(plot.x, x), y: placed(plot.y, y) }));
    const x = { ...plot.x, range: padded(extent(lines.flatMap((line) => line.x)), 0.015) };
    const y = { ...plot.y, range: padded(extent(lines.flatMap((line) => line.y)), 0.06) };
    axes.paint(x, y, (context) => {
      if (plot.mark) {
        const [at] = placed(plot.x, [plot.mark]);
        const [column, row] = axes.toPixel(at, y.range[1]);
        axes.line({ x: [at, at], y: y.range }, "muted", { width: 1, dash: [2, 3] });
        context.fillStyle = colour("muted");
        context.textAlign = at < (x.range[0] + x.range[1]) / 2 ? "left" : "right";
        context.fillText("  your rms  ", column, row + 10);
      }
      lines.forEach((line, k) => axes.line(line, ...STYLES[k]));
    });
  }
}
