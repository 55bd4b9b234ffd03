// The explorer's two charts. Both draw a `view`: see Explorer.view.
const MOST_CURVES = 8;
const BAR_STEPS = 48;
// From few to many, and legible on a light and on a dark page.
const CURVE_COLOURS = ["#3b6fd4", "#2394c4", "#17a398", "#58a83c", "#b39a12", "#dd8226", "#d9534f", "#b8489b"];

function colourScale([low, high]) {
  // Squaring spends most colours near the top, where the choice is made.
  const share = (score) => (score >= high ? 1 : score <= low ? 0 : (score - low) / (high - low)) ** 2;
  return {
    fill: (score) => report.palette[Math.round(share(score) * (report.palette.length - 1))],
    ink: (score) => (share(score) < 0.55 ? "#fff" : "#171c26"),
  };
}

function drawColourBar(plot, view, colours) {
  const [low, high] = view.range;
  const length = Math.min(300, plot.right - textWidth(view.metric.heading) - 24);
  const start = plot.right - length;
  const bar = plot.add("g", { class: "colour-bar" });
  add(bar, "text", { class: "end name", x: start - 10, y: 9 }, view.metric.heading);
  for (let step = 0; step < BAR_STEPS; step++) {
    const fill = colours.fill(low + ((step + 0.5) / BAR_STEPS) * (high - low));
    const x = start + (step / BAR_STEPS) * length;
    add(bar, "rect", { x, y: 4, width: length / BAR_STEPS + 0.5, height: 10, fill });
  }
  const lowest = (view.isClipped ? "≤ " : "") + scoreText(low, view.metric);
  add(bar, "text", { class: "start", x: start, y: 24 }, lowest);
  if (length > 180) add(bar, "text", { x: start + length / 2, y: 24 }, scoreText((low + high) / 2, view.metric));
  add(bar, "text", { class: "end", x: plot.right, y: 24 }, scoreText(high, view.metric));
}

// What can be drawn on a cell, given its box.
const CELL_MARKS = {
  winner: ({ x, y, width, height }) => ["rect", { x, y, width, height }],
  tied: ({ x, y, width, height }) => {
    const r = Math.min(3.5, width / 3, height / 3);
    return ["circle", { cx: x + Math.min(7, width / 2), cy: y + Math.min(7, height / 2), r }];
  },
  cut: ({ x, y, width, height }) => {
    const side = Math.min(8, width / 2 + 1, height / 2 + 1);
    return ["path", { d: `M${x + width - 1} ${y + height - 1}h${-side}l${side} ${-side}z` }];
  },
  failed: ({ x, y, width, height }) => {
    const r = Math.min(4, width / 3, height / 3);
    return ["path", { d: `M${x + width / 2 - r} ${y + height / 2 - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}` }];
  },
  pruned: ({ x, y, width, height }) => ["path", { d: `M${x + width / 3} ${y + height / 2}h${width / 3}` }],
};

function marksOf(cell, view) {
  const { setting } = cell;
  return [
    setting.state !== "complete" && setting.state,
    setting.isTied && "tied",
    setting.isCutShort && cell.isScored && "cut",
    cell === view.winning && "winner",
  ].filter(Boolean);
}

function drawMap(figure, view, choose) {
  const { columns, rows, metric, search } = view;
  figure.querySelector("figcaption b").textContent = [rows.name, columns.name].filter(Boolean).join(" × ");
  const height = 84 + Math.min(320, 0.7 * figure.clientWidth, Math.max(rows.labels.length * 40, 56));
  const axes = [bandAxis(columns.name, columns.labels), bandAxis(rows.name, rows.labels, true)];
  const plot = new Plot(figure, ...axes, { height, top: 40, right: 4, isRuled: false });
  const size = { width: (plot.right - plot.left) / columns.labels.length, height: (plot.bottom - plot.top) / rows.labels.length };
  const boxOf = ({ column, row }) => ({ x: plot.left + column * size.width, y: plot.bottom - (row + 1) * size.height, ...size });
  const colours = colourScale(view.range);
  drawColourBar(plot, view, colours);
  plot.add("rect", { class: "untried", x: plot.left, y: plot.top, width: plot.right - plot.left, height: plot.bottom - plot.top });

  const texts = view.cells.map((cell) => (cell.isScored ? scoreText(cell.score, metric) : ""));
  const hasRoom = size.height >= 15 && size.width > 20 && widest(texts) < size.width + 1;
  const seam = Math.min(size.width, size.height) > 12 ? 1 : -0.3;
  view.cells.forEach((cell, index) => {
    const box = boxOf(cell);
    const paint = cell.isScored ? { class: "cell", fill: colours.fill(cell.score) } : { class: "cell unscored" };
    const rect = plot.add("rect", { ...box, width: box.width - seam, height: box.height - seam, ...paint });
    rect.describe = () => describe(search, cell.setting);
    rect.addEventListener("click", () => choose(cell));
    if (!hasRoom || !cell.isScored) return;
    const centre = { x: box.x + box.width / 2, y: box.y + box.height / 2 };
    plot.add("text", { class: "on-cell", ...centre, style: `fill:${colours.ink(cell.score)}` }, texts[index]);
  });

  const mark = (kind, box) => {
    const [tag, shape] = (CELL_MARKS[kind] ?? CELL_MARKS.winner)(box);
    return plot.add(tag, { class: `mark ${kind}`, ...shape });
  };
  const kinds = new Set();
  for (const cell of view.cells) {
    for (const kind of marksOf(cell, view)) {
      kinds.add(kind);
      mark(kind, boxOf(cell));
    }
  }
  const meanings = {
    winner: search.bestName,
    tied: `within chance of ${search.rivalName}`,
    cut: "run cut short",
    pruned: "pruned",
    failed: "failed",
  };
  const present = Object.entries(meanings).filter(([kind]) => kinds.has(kind));
  plot.legend(present.map(([kind, meaning]) => [(box) => mark(kind, box).classList.add("key"), meaning]));
  const hasHoles = view.cells.length < columns.labels.length * rows.labels.length;
  plot.note(view.caption, hasHoles && "Empty cells were not scored.");

  // Returns the function that moves the outline of the selected cell.
  let outlines = [];
  return (cell) => {
    for (const outline of outlines) outline.remove();
    outlines = cell && cell !== view.winning ? ["halo", "selected"].map((kind) => mark(kind, boxOf(cell))) : [];
  };
}

function drawCurves(figure, view, selected) {
  const { columns, rows, search } = view;
  figure.querySelector("figcaption b").textContent = `Score against ${columns.name}`;
  const scored = view.cells.filter((cell) => cell.isScored).sort((a, b) => a.column - b.column);
  const filled = [...new Set(scored.map((cell) => cell.row))].sort((a, b) => a - b);
  const stride = Math.ceil(filled.length / MOST_CURVES);
  const drawn = filled.filter((row, index) => index % stride === 0 || row === selected?.row);
  const cells = scored.filter((cell) => drawn.includes(cell.row));

  const valueOf = (cell) => search.axes[columns.index].values[cell.setting.at[columns.index]];
  const isNumeric = cells.every((cell) => Number.isFinite(valueOf(cell)));
  const xOf = isNumeric ? valueOf : (cell) => cell.column;
  const x = isNumeric ? numberAxis(columns.name, cells.map(xOf), { mayLog: true, margin: 0.02 }) : bandAxis(columns.name, columns.labels);
  const room = figure.clientWidth / 3.5;
  const prefix = textWidth(`${rows.name} = `) + widest(rows.labels) < room ? `${rows.name} = ` : "";
  const labels = drawn.map((row) => (rows.name ? shorten(prefix + rows.labels[row], room) : ""));
  const y = scoreAxis(view.metric, cells.map((cell) => cell.score));
  const plot = new Plot(figure, x, y, { height: 280, top: 20, right: 1.15 * widest(labels) + 18 });
  if (!prefix) plot.add("text", { class: "end name", x: plot.width, y: 7 }, shorten(rows.name, plot.width));

  const lines = drawn.map((row) => cells.filter((cell) => cell.row === row));
  const ends = lines.map((line) => plot.place(xOf(line.at(-1)), line.at(-1).score));
  const heights = spreadOut(ends.map(([, height]) => height), plot.bottom);
  lines.forEach((line, index) => {
    const place = filled.indexOf(drawn[index]) / Math.max(filled.length - 1, 1);
    const colour = CURVE_COLOURS[Math.round(place * (CURVE_COLOURS.length - 1))];
    const isSelected = drawn[index] === selected?.row;
    plot.line(line.map((cell) => [xOf(cell), cell.score]), { class: isSelected ? "selected" : "", style: `stroke:${colour}` });
    for (const cell of line.filter((each) => y.share(each.score) >= 0 && each !== view.winning)) {
      const dot = plot.dot(xOf(cell), cell.score, "front", () => describe(search, cell.setting));
      dot.setAttribute("r", cell === selected ? 5 : line.length > 20 ? 1.5 : 2.5);
      dot.style.fill = colour;
    }
    if (!labels[index]) return;
    const style = `fill:${colour};font-weight:${isSelected ? 700 : 500}`;
    plot.add("text", { class: "start curve-label", x: plot.right + 14, y: heights[index], style }, labels[index]);
  });
  if (cells.includes(view.winning)) {
    plot.dot(xOf(view.winning), view.winning.score, "winner", () => describe(search, view.winning.setting));
  }
  const which = stride > 1 ? `${drawn.length} of the map's ${filled.length} rows.` : "A line for each row of the map.";
  plot.note(rows.name && which, view.caption);
}
