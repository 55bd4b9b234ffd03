// The report's data, and its numbers as text.
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const extent = (numbers) =>
  numbers.reduce(([low, high], n) => [Math.min(low, n), Math.max(high, n)], [Infinity, -Infinity]);
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

function scoreText(score, metric, signed = false) {
  if (Number.isNaN(score)) return "–";
  const size = Math.abs(score);
  const decimals = metric.decimals ?? (size === 0 || (size >= 1e-3 && size < 1) ? 4 : null);
  const digits = decimals === null ? size.toPrecision(4) : size.toFixed(decimals);
  return (score < 0 ? "−" : signed && score > 0 ? "+" : "") + (size === Infinity ? "∞" : digits);
}

function valueText(value, digits = 4) {
  if (typeof value === "boolean") return value ? "True" : "False";
  if (typeof value !== "number") return value ?? "None";
  const rounded = Number.isInteger(value) ? value : Number(value.toPrecision(digits));
  const isExtreme = rounded !== 0 && (Math.abs(rounded) >= 1e7 || Math.abs(rounded) < 1e-4);
  return isExtreme ? Number(value.toPrecision(digits)).toExponential() : String(rounded);
}

const secondsText = (seconds) =>
  seconds < 1 ? `${valueText(1000 * seconds, seconds < 0.01 ? 2 : 3)} ms` : `${valueText(seconds, 3)} s`;

const levelOf = (element) => report.levels[element.closest("[data-level]")?.dataset.level];

// The search of the method that an element belongs to.
function searchOf(element) {
  const key = element.closest("[data-explored]")?.dataset.explored;
  return levelOf(element)?.methods[key];
}

// What a search's best candidate is called, and the candidate that its others are compared with.
for (const level of report.levels) {
  const winning = level.methods[level.winner];
  for (const search of Object.values(level.methods)) {
    search.bestName = search === winning ? "winner" : "best of this method";
    search.rival = (winning ?? search).candidates[(winning ?? search).chosen];
    search.rivalName = level.rival;
  }
}

// A search's candidates, and the step counts that their runs passed through.
function settingsOf(search) {
  search.settings ??= [
    ...search.candidates,
    ...search.passed.map(([index, place, score, picture]) => {
      const { trial, round, at } = search.candidates[index];
      const moved = at.map((each, axis) => (axis === search.steps ? place : each));
      return { trial, round, at: moved, scores: [score], state: "complete", picture, isPassed: true };
    }),
  ];
  return search.settings;
}

const isScored = (setting, metric = 0) => setting.state === "complete" && setting.scores[metric] >= -Infinity;

// The names and values of the parameters that were searched.
const pairsOf = (search, setting) =>
  search.axes.flatMap((axis, index) => {
    const place = setting.at[index];
    return axis.isFree && place !== null ? [[axis.name, valueText(axis.values[place])]] : [];
  });

function describe(search, setting) {
  const scores = setting.scores.map((score, i) => `${report.metrics[i].heading} ${scoreText(score, report.metrics[i])}`);
  const outcome = setting.state === "complete" ? scores.join(", ") : setting.state;
  return `Trial ${setting.trial}: ${outcome}\n${pairsOf(search, setting).map((pair) => pair.join(" = ")).join(", ")}`;
}
