// Tables as CSV and charts as SVG.
const SVG_STYLES = [
  ...["fill", "fill-opacity", "stroke", "stroke-width", "stroke-opacity", "stroke-linejoin", "paint-order"],
  ...["font-size", "font-weight", "text-anchor", "dominant-baseline"],
];

function save(element, name, extension, type, content) {
  const parts = [report.title, levelOf(element)?.label, searchOf(element)?.name, name];
  const stem = [...new Set(parts)].join(" ").replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content], { type }));
  link.download = `${stem.slice(-120)}.${extension}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function csvField(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "" : String(value).replace("Infinity", "inf");
  // A spreadsheet would run such text as a formula.
  const text = String(value ?? "").replace(/^[=+\-@\t\r]/, "'$&");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// Numbers keep the digits that the page rounds away, and times are in seconds.
function tableRows(table) {
  const valuesOf = (cell) => {
    if (cell.dataset.values) return JSON.parse(cell.dataset.values);
    if ("sort" in cell.dataset) return [cell.dataset.sort ? Number(cell.dataset.sort) : null];
    return [(cell.firstElementChild ?? cell).textContent.trim()];
  };
  return [...table.rows].map((row) => [...row.cells].filter((cell) => !cell.matches(".forest")).flatMap(valuesOf));
}

// Every candidate, also those that the page's table leaves out.
function searchRows(search) {
  const columns = [
    ["trial", (each) => each.trial],
    ...(report.rounds.length ? [["round", (each) => each.round + 1]] : []),
    ["state", (each) => each.state],
    ...report.metrics.map((metric, index) => [metric.name, (each) => each.scores[index]]),
    [`std_over_${search.spreadOver}`, (each) => each.spread],
    ["gap_low", (each) => each.gap?.[0]],
    ["gap_high", (each) => each.gap?.[1]],
    ["within_chance", (each) => each.gap && valueText(Boolean(each.isTied))],
    ["seconds", (each) => each.seconds],
    ["cut_short", (each) => valueText(Boolean(each.isCutShort))],
    ["reason", (each) => search.reasons[each.reason]],
    ...search.axes.map((axis, index) => [`param_${axis.name}`, (each) => parameterField(axis.values[each.at[index]])]),
  ];
  return [columns.map(([name]) => name), ...search.candidates.map((each) => columns.map(([, read]) => read(each)))];
}

const parameterField = (value) => (value === undefined || typeof value === "number" ? value : valueText(value));

function downloadCsv(button) {
  const table = button.closest("figure").querySelector("table");
  const rows = button.dataset.csv === "search" ? searchRows(searchOf(button)) : tableRows(table);
  save(button, button.value, "csv", "text/csv", rows.map((row) => `${row.map(csvField).join(",")}\r\n`).join(""));
}

function wrap(text, width) {
  return text.split(" ").reduce((lines, word) => {
    const longer = `${lines.at(-1)} ${word}`;
    return lines.length && textWidth(longer) <= width ? [...lines.slice(0, -1), longer] : [...lines, word];
  }, []);
}

// The file stands alone: it has the chart's title and note, and no need of the page's styles.
function downloadSvg(figure) {
  const chart = figure.querySelector("svg");
  const copy = chart.cloneNode(true);
  const copies = all("*", copy);
  all("*", chart).forEach((node, index) => {
    const style = getComputedStyle(node);
    const names = SVG_STYLES.slice(0, node.tagName === "text" ? undefined : -4);
    for (const name of names) copies[index].setAttribute(name, style.getPropertyValue(name));
  });

  const title = figure.querySelector("figcaption b").textContent;
  const inner = chart.viewBox.baseVal;
  const lines = wrap(figure.querySelector(".note").textContent, inner.width);
  const [width, height] = [inner.width + 32, inner.height + 56 + 16 * lines.length];
  const { color, backgroundColor, fontFamily } = getComputedStyle(figure);
  const sheet = add(document.createElement("div"), "svg", { viewBox: `0 0 ${width} ${height}`, width, height, "font-family": fontFamily });
  add(sheet, "rect", { width, height, fill: backgroundColor });
  add(sheet, "text", { x: 16, y: 26, fill: color, "font-size": 15, "font-weight": 700 }, title);
  add(sheet, "g", { transform: "translate(16 36)" }).append(...copy.childNodes);
  lines.forEach((line, index) => add(sheet, "text", { x: 16, y: inner.height + 54 + 16 * index, fill: color, "font-size": 12 }, line));
  save(figure, title, "svg", "image/svg+xml", new XMLSerializer().serializeToString(sheet));
}
