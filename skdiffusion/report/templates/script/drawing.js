// Scales, axes and marks, in SVG.
const SVG = "http://www.w3.org/2000/svg";
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `12px ${getComputedStyle(document.body).fontFamily}`;
const textWidth = (text) => ruler.measureText(text).width;
const widest = (texts) => Math.max(0, ...texts.map(textWidth));

function shorten(text, room) {
  let kept = text;
  while (kept.length > 1 && textWidth(kept) > room) kept = `${kept.slice(0, -2)}…`;
  return kept;
}

function add(parent, tag, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent.namespaceURI === SVG;
  const node = isSvg ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    node.setAttribute(name, typeof value === "number" ? Number(value.toFixed(2)) : value);
  }
  node.textContent = text;
  return parent.appendChild(node);
}

// The lowest score to resolve, so that a few wild ones do not flatten the rest.
function scoreRange(scores) {
  const finite = Float64Array.from(scores.filter(Number.isFinite)).sort();
  if (!finite.length) return [0, 0];
  const [quartile, best] = [finite[Math.floor(finite.length / 4)], finite.at(-1)];
  return [best > quartile ? Math.max(finite[0], quartile - 2 * (best - quartile)) : finite[0], best];
}

function linearTicks(low, high, count, whole) {
  const rough = Math.max((high - low) / count, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.75 * rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

function logTicks(low, high, count) {
  const factors = 3 * (high - low) <= 1.3 * count ? [1, 2, 5] : [1];
  const stride = Math.ceil((high - low) / count);
  const ticks = [];
  for (let power = Math.floor(low); power <= high; power += stride) {
    ticks.push(...factors.map((factor) => Number(`${factor}e${power}`)));
  }
  return ticks.filter((tick) => low <= Math.log10(tick) && Math.log10(tick) <= high);
}

// An axis has a name, a share from 0 to 1 for each value, and ticks for a given length.
function numberAxis(name, numbers, { mayLog = false, write, margin = 0.05 } = {}) {
  const finite = numbers.filter(Number.isFinite);
  const [least, most] = finite.length ? extent(finite) : [0, 0];
  const isLog = mayLog && least > 0 && most / least >= report.logRatio;
  const warp = isLog ? Math.log10 : Number;
  const isFlat = most - least <= 1e-9 * Math.abs(most);
  const slack = isFlat ? 0.01 * Math.abs(least) || 1 : margin * (warp(most) - warp(least));
  const [low, high] = [warp(least) - slack, warp(most) + slack];
  const share = (number) => (warp(number) - low) / (high - low);
  const ticks = (length) => {
    const count = Math.max(3, Math.min(8, length / (write ? 75 : 55)));
    const marks = isLog ? logTicks(low, high, count) : linearTicks(low, high, count, finite.every(Number.isInteger));
    let labels = marks.map((mark) => (write ? write(mark) : valueText(mark, 8)));
    if (!write && !isLog && !labels.join().includes("e")) {
      const decimals = Math.max(0, ...labels.map((label) => label.split(".")[1]?.length ?? 0));
      labels = marks.map((mark) => mark.toFixed(decimals));
    }
    return marks.map((mark, index) => [share(mark), labels[index].replace("-", "−")]);
  };
  return { name, share, ticks };
}

function bandAxis(name, labels, isUpright = false) {
  const share = (band) => (band + 0.5) / labels.length;
  const ticks = (length) => {
    const size = length / labels.length;
    const stride = Math.ceil((isUpright ? 15 : Math.min(widest(labels), 70) + 8) / size);
    const room = isUpright ? 110 : stride * size - 4;
    return labels.flatMap((label, band) => (band % stride ? [] : [[share(band), shorten(label, room)]]));
  };
  return { name, share, ticks, isBands: true };
}

// An empty chart with its axes, in place of what the figure held.
class Plot {
  constructor(figure, x, y, { height = 270, top = 10, right = 12, isRuled = true } = {}) {
    const canvas = figure.querySelector(".canvas");
    const width = canvas.clientWidth;
    const yTicks = y.ticks(height - top - 44);
    const left = (y.name ? 28 : 4) + widest(yTicks.map(([, label]) => label));
    Object.assign(this, { figure, xAxis: x, yAxis: y, top, left, width, right: width - right, bottom: height - 44 });
    const label = figure.querySelector("figcaption b").textContent;
    canvas.replaceChildren();
    this.svg = add(canvas, "svg", { viewBox: `0 0 ${width} ${height}`, width, height, role: "img", "aria-label": label });

    for (const [share, text] of yTicks) {
      const level = this.up(share);
      if (isRuled) this.add("path", { class: "grid", d: `M${left} ${level}H${this.right}` });
      this.add("text", { class: "end y-tick", x: left - 6, y: level }, text);
    }
    for (const [share, text] of x.ticks(this.right - left)) {
      if (isRuled) this.add("path", { class: "axis", d: `M${this.across(share)} ${this.bottom}v4` });
      this.add("text", { class: "x-tick", x: this.across(share), y: this.bottom + 14 }, text);
    }
    if (isRuled) this.add("path", { class: "axis", d: `M${left} ${this.bottom}H${this.right}` });
    this.add("text", { class: "name", x: this.across(0.5), y: this.bottom + 34 }, shorten(x.name, width - left));
    const turned = `translate(8 ${this.up(0.5)}) rotate(-90)`;
    this.add("text", { class: "name", transform: turned }, shorten(y.name, height - top));
  }

  add(...description) {
    return add(this.svg, ...description);
  }

  across(share) {
    return this.left + share * (this.right - this.left);
  }

  up(share) {
    return this.bottom - share * (this.bottom - this.top);
  }

  // Where a pair of values lies, at most `overshoot` lengths beyond an axis.
  place(x, y, overshoot = 0) {
    const clamp = (share) => Math.min(Math.max(share, -overshoot), 1 + overshoot);
    return [this.across(clamp(this.xAxis.share(x))), this.up(clamp(this.yAxis.share(y)))];
  }

  dot(x, y, kind, describe) {
    const [cx, cy] = this.place(x, y);
    const isBeyond = Number.isFinite(y) && kind !== "winner" && (this.yAxis.share(y) < 0 || this.xAxis.share(x) < 0);
    this.hasFaintDots ||= isBeyond;
    const r = kind === "winner" ? 5.5 : 3.5;
    return Object.assign(this.add("circle", { class: `dot ${isBeyond ? "beyond" : kind}`, cx, cy, r }), { describe });
  }

  line(pairs, attributes = {}) {
    // An inner picture cuts the lines off at the axis.
    this.lines ??= this.add("svg", { width: this.width, height: this.bottom });
    const points = pairs.map(([x, y]) => this.place(x, y, 5).map((each) => each.toFixed(1))).join(" ");
    return add(this.lines, "polyline", { points, ...attributes });
  }

  // Adds rows of symbols and their meanings under the chart.
  legend(entries) {
    let [x, y] = [Infinity, this.bottom + 38];
    for (const [draw, meaning] of entries) {
      const length = textWidth(meaning) + 36;
      if (x + length - 14 > this.width) [x, y] = [2, y + 20];
      draw({ x, y: y - 7, width: 14, height: 14 });
      this.add("text", { class: "start", x: x + 20, y }, meaning);
      x += length;
    }
    const height = Math.max(y + 10, this.bottom + 44);
    this.svg.setAttribute("height", height);
    this.svg.setAttribute("viewBox", `0 0 ${this.width} ${height}`);
  }

  note(...sentences) {
    if (this.hasFaintDots) sentences.push("Faint dots lie beyond the scale.");
    this.figure.querySelector(".note").textContent = sentences.filter(Boolean).join(" ");
  }
}

const scoreAxis = (metric, scores) => numberAxis(metric.heading, scoreRange(scores));

// Moves labels that are wanted at these heights apart, and keeps them above `lowest`.
function spreadOut(heights, lowest, gap = 14) {
  const order = heights.map((_, index) => index).sort((a, b) => heights[a] - heights[b]);
  const placed = [...heights];
  order.reduce((above, index) => (placed[index] = Math.max(placed[index], above + gap)), -Infinity);
  order.reduceRight((below, index) => (placed[index] = Math.min(placed[index], below - gap)), lowest + gap);
  return placed;
}
