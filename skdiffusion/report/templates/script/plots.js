// The charts of a method's candidates, and that of the methods.

// The candidates that can be compared with the method's best, which is last and so drawn on top.
function finalists(search) {
  const best = search.candidates[search.chosen];
  const others = search.candidates.filter((each) => each !== best && each.round === best.round && isScored(each));
  return [...others.sort((a, b) => a.scores[0] - b.scores[0]), best];
}

// The items that no other beats on both measures, by falling first measure.
function paretoFront(items, first, second) {
  const front = [];
  for (const item of [...items].sort((a, b) => first(b) - first(a) || second(b) - second(a))) {
    if (!front.length || second(item) > second(front.at(-1))) front.push(item);
  }
  return front;
}

function scatter(plot, search, candidates, xOf, yOf, front = []) {
  if (front.length > 1) plot.line(front.map((each) => [xOf(each), yOf(each)]));
  const best = search.candidates[search.chosen];
  for (const each of candidates) {
    const kind = each === best ? "winner" : each.isTied ? "tied" : front.includes(each) ? "front" : "";
    plot.dot(xOf(each), yOf(each), kind, () => describe(search, each));
  }
  const key = (kind) => (box) => plot.add("circle", { class: `dot ${kind} key`, cx: box.x + 9, cy: box.y + 7, r: 4 });
  const entries = [[key("winner"), search.bestName]];
  if (candidates.some((each) => each.isTied)) entries.push([key("tied"), `within chance of ${search.rivalName}`]);
  plot.legend(entries);
}

const firstScore = (candidate) => candidate.scores[0];
const firstScoreAxis = (candidates) => scoreAxis(report.metrics[0], candidates.map(firstScore));
const timeAxis = (seconds, unit) => numberAxis(`time per ${unit}`, seconds, { mayLog: true, write: secondsText, margin: 0.08 });

const PLOTS = {
  along(figure, search) {
    const index = Number(figure.dataset.axis);
    const axis = search.axes[index];
    const candidates = finalists(search).filter((each) => each.at[index] !== null);
    const isNumeric = axis.values.every(Number.isFinite);
    const xOf = (each) => (isNumeric ? axis.values : axis.bands)[each.at[index]];
    const x = isNumeric ? numberAxis(axis.name, candidates.map(xOf), { mayLog: true }) : bandAxis(axis.name, axis.labels);
    const plot = new Plot(figure, x, firstScoreAxis(candidates));
    // Dots of one choice are fanned out, so that they do not hide each other.
    const fan = (each) => (isNumeric ? 0 : ((candidates.indexOf(each) * 0.618) % 1 - 0.5) / 2);
    scatter(plot, search, candidates, (each) => xOf(each) + fan(each), firstScore);
    plot.note(`One dot for each of ${counted(candidates.length, "complete candidate")}.`);
  },

  history(figure, search) {
    const candidates = finalists(search);
    const bests = [...new Map(candidates.map((each) => [each.trial, each])).values()];
    const trials = search.candidates.map((each) => each.trial);
    const plot = new Plot(figure, numberAxis("trial", trials), firstScoreAxis(bests));
    const records = paretoFront(bests, (each) => -each.trial, firstScore);
    const ends = [...records.slice(1).map((each) => each.trial), extent(trials)[1]];
    plot.line(records.flatMap((each, index) => [each.trial, ends[index]].map((trial) => [trial, firstScore(each)])));
    const scored = new Set(bests.map((each) => each.trial));
    const unscored = new Map(search.candidates.filter((each) => !scored.has(each.trial)).map((each) => [each.trial, each]));
    for (const each of unscored.values()) plot.dot(each.trial, -Infinity, each.state, () => describe(search, each));
    const drawn = new Set(bests);
    scatter(plot, search, candidates.filter((each) => drawn.has(each)), (each) => each.trial, firstScore);
    plot.note(
      bests.length < candidates.length && "A dot is the best candidate of its trial.",
      "The line is the best score so far.",
      unscored.size && "Trials on the axis were pruned (hollow) or failed (red).",
    );
  },

  cost(figure, search) {
    const candidates = finalists(search).filter((each) => each.seconds);
    const seconds = (each) => each.seconds;
    const plot = new Plot(figure, timeAxis(candidates.map(seconds), report.timedPer), firstScoreAxis(candidates));
    scatter(plot, search, candidates, seconds, firstScore, paretoFront(candidates, firstScore, (each) => -each.seconds));
    plot.note("No candidate is both faster and better than those on the line. Times were taken during the search, and may include compiling.");
  },

  pareto(figure, search) {
    const candidates = finalists(search).filter((each) => isScored(each, 1));
    const scores = [0, 1].map((metric) => (each) => each.scores[metric]);
    const front = paretoFront(candidates, ...scores);
    const axes = scores.map((score, metric) =>
      numberAxis(report.metrics[metric].heading, [...scoreRange(candidates.map(score)), ...front.map(score)]),
    );
    const plot = new Plot(figure, ...axes);
    scatter(plot, search, candidates, ...scores, front);
    plot.note(
      front.length === 1
        ? "One candidate is the best in both scores."
        : `No candidate beats those on the line in both scores: ${front.length} of ${candidates.length}.`,
    );
  },

  methods(figure) {
    const { standings, metric } = levelOf(figure);
    const y = numberAxis(metric.heading, standings.map((each) => each.score), { margin: 0.12 });
    const plot = new Plot(figure, timeAxis(standings.map((each) => each.seconds), report.methodsTimedPer), y, { height: 290 });
    const front = paretoFront(standings, (each) => each.score, (each) => -each.seconds);
    plot.line(front.map((each) => [each.seconds, each.score]), { style: "stroke-opacity:0.35" });
    const places = standings.map((each) => plot.place(each.seconds, each.score));
    const heights = spreadOut(places.map(([, height]) => height), plot.bottom - 8);
    standings.forEach((each, index) => {
      const kind = index === 0 ? "winner" : front.includes(each) ? "front" : "";
      plot.dot(each.seconds, each.score, kind, () => `${each.name}\n${scoreText(each.score, metric)}, ${secondsText(each.seconds)}`);
      const [x, height] = places[index];
      const side = x > plot.across(0.55) ? -1 : 1;
      if (Math.abs(heights[index] - height) > 4) {
        plot.add("path", { class: "axis", d: `M${x + 4 * side} ${height}L${x + 10 * side} ${heights[index]}` });
      }
      const name = shorten(each.name, (side > 0 ? plot.width - x : x - plot.left) - 12);
      plot.add("text", { class: `name haloed ${side > 0 ? "start" : "end"}`, x: x + 11 * side, y: heights[index] }, name);
    });
    plot.note("Up and to the left is better. No method is both faster and better than those on the line.");
  },
};
