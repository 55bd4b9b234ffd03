// The map of a method's search: its menus, the slice that they select, and the selected cell.
const listed = new Intl.ListFormat("en-GB");

class Explorer {
  static of(element) {
    return (element.explorer ??= new Explorer(element));
  }

  constructor(element) {
    Object.assign(this, { element, level: levelOf(element), search: searchOf(element) });
    this.best = this.setting = this.search.candidates[this.search.chosen];
    this.previous = { x: this.choice("x"), y: this.choice("y") };
    const canvas = element.querySelector(".canvas");
    canvas.tabIndex = 0;
    canvas.setAttribute("aria-label", "Map of the scores. The arrow keys move between its cells.");
    canvas.addEventListener("keydown", (event) => this.step(event));
  }

  menu(role) {
    return this.element.querySelector(`[data-role="${role}"]`);
  }

  choice(role) {
    return this.menu(role) && Number(this.menu(role).value);
  }

  change(menu) {
    const { role } = menu.dataset;
    const other = { x: "y", y: "x" }[role];
    // Choosing the other axis's parameter swaps the two.
    if (other && this.choice(other) === this.choice(role)) this.menu(other).value = this.previous[role];
    this.previous = { x: this.choice("x"), y: this.choice("y") };
    this.draw();
  }

  band(setting, index) {
    const place = setting.at[index];
    const axis = this.search.axes[index];
    return !axis ? 0 : place === null ? axis.labels.length : axis.bands[place];
  }

  axis(index) {
    if (index === null) return { index, name: "", labels: [""] };
    const { name, labels } = this.search.axes[index];
    const isOptional = this.search.candidates.some((each) => each.at[index] === null);
    return { index, name, labels: isOptional ? [...labels, "not set"] : labels };
  }

  // Hides the menus of the parameters on the axes, and returns the bands that the others fix.
  fixed() {
    const onAxes = [this.choice("x"), this.choice("y")];
    return all('[data-role="fixed"]', this.element).flatMap((menu) => {
      const index = Number(menu.dataset.axis);
      menu.parentElement.hidden = onAxes.includes(index);
      menu.classList.toggle("is-fixed", menu.value !== "");
      return menu.value === "" || onAxes.includes(index) ? [] : [[index, Number(menu.value)]];
    });
  }

  // The best setting in each cell of the slice, and what is needed to draw them.
  view() {
    const [round, metric, fixed] = [this.choice("round") ?? 0, this.choice("metric") ?? 0, this.fixed()];
    const [columns, rows] = [this.axis(this.choice("x")), this.axis(this.choice("y"))];
    const isInSlice = (setting) => fixed.every(([index, band]) => this.band(setting, index) === band);
    const keyOf = (setting) => `${this.band(setting, columns.index)} ${this.band(setting, rows.index)}`;
    const cells = new Map();
    const hidden = new Set();
    let first;
    for (const setting of settingsOf(this.search)) {
      if (setting.round !== round || metric >= setting.scores.length || !isInSlice(setting)) continue;
      const [column, row] = [columns, rows].map(({ index }) => this.band(setting, index));
      const cell = { column, row, setting, score: setting.scores[metric], isScored: isScored(setting, metric) };
      const rival = cells.get(keyOf(setting));
      // A parameter is hidden if it varies within a cell or, being on no axis, anywhere in the slice.
      first ??= setting;
      setting.at.forEach((place, index) => {
        const other = index === columns.index || index === rows.index ? rival?.setting : first;
        if (other && place !== other.at[index]) hidden.add(index);
      });
      const isBetter = !rival?.isScored || cell.score > rival.score || (cell.score === rival.score && setting === this.best);
      if (!rival || (cell.isScored && isBetter)) cells.set(keyOf(setting), cell);
    }
    return {
      search: this.search,
      metric: report.metrics[metric],
      columns,
      rows,
      cells: [...cells.values()],
      cellOf: (setting) => cells.get(keyOf(setting)),
      winning: isInSlice(this.best) ? cells.get(keyOf(this.best)) : undefined,
      caption: this.caption(fixed, hidden, round),
      ...this.colourRange(round, metric),
    };
  }

  caption(fixed, hidden, round) {
    const { axes } = this.search;
    const narrowed = [this.choice("x"), this.choice("y"), ...fixed.map(([index]) => index)];
    const names = (isNarrowed) =>
      listed.format(axes.filter((_, index) => hidden.has(index) && narrowed.includes(index) === isNarrowed).map(({ name }) => name));
    const over = [names(false) && `over ${names(false)}`, names(true) && `within an interval of ${names(true)}`].filter(Boolean);
    const slice = fixed.map(([index, band]) => `${axes[index].name} = ${axes[index].labels[band]}`);
    return [
      report.rounds.length && `Round ${round + 1} of ${report.rounds.length}, with ${report.rounds[round]}.`,
      slice.length && `The slice at ${listed.format(slice)}.`,
      over.length ? `Each score is the maximum ${over.join(", and ")}.` : "Each score is that of one setting.",
    ].filter(Boolean).join(" ");
  }

  // One range for every slice and pair of axes, so that a colour always means the same score.
  colourRange(round, metric) {
    const searches = this.menu("span")?.value === "all" ? Object.values(this.level.methods) : [this.search];
    const scores = searches.flatMap(settingsOf).filter((each) => each.round === round && isScored(each, metric)).map((each) => each.scores[metric]);
    const range = scoreRange(scores);
    return { range, isClipped: extent(scores)[0] < range[0] };
  }

  draw() {
    const view = (this.shown = this.view());
    this.outline = drawMap(this.element.querySelector('[data-chart="map"]'), view, (cell) => this.choose(cell));
    const scored = view.cells.filter((cell) => cell.isScored);
    const top = scored.reduce((best, cell) => (cell.score > best.score ? cell : best), scored[0]);
    this.choose(view.cellOf(this.setting) ?? top ?? view.cells[0]);
  }

  choose(cell) {
    this.cell = cell;
    this.setting = cell?.setting ?? this.setting;
    this.outline(cell);
    drawCurves(this.element.querySelector('[data-chart="curves"]'), this.shown, cell);
    const panel = this.element.querySelector(".detail");
    panel.replaceChildren();
    if (cell) this.explain(panel, cell);
    else add(panel, "p", { class: "muted" }, "Nothing was tried in this slice.");
  }

  step(event) {
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
    if (!move || !this.cell) return;
    event.preventDefault();
    const offset = ({ column, row }) => [column - this.cell.column, row - this.cell.row];
    const distance = (cell) => offset(cell)[0] * move[0] + offset(cell)[1] * move[1];
    const ahead = this.shown.cells.filter((cell) => offset(cell).every((each, axis) => Math.sign(each) === move[axis]));
    this.choose(ahead.sort((a, b) => distance(a) - distance(b))[0] ?? this.cell);
  }

  explain(panel, { setting, score, isScored }) {
    const { search } = this;
    add(panel, "p", { class: "note" }, `${setting.isPassed ? "On the way in trial" : "Trial"} ${setting.trial} · select a cell to compare`);
    this.listPairs(add(panel, "p", { class: "pairs" }), setting);
    const headline = add(panel, "p");
    add(headline, "span", { class: "score" }, isScored ? scoreText(score, this.shown.metric) : setting.state);
    if (isScored) add(headline, "span", { class: "muted" }, ` ${this.shown.metric.heading}`);
    const [first] = report.metrics;
    const which = this.shown.metric === first ? "SD" : `SD of ${first.heading}`;
    const facts = [
      "spread" in setting && `${which} ${scoreText(setting.spread, first)} over ${search.spreadOver}`,
      setting.seconds && `${secondsText(setting.seconds)} per ${report.timedPer}`,
    ];
    add(panel, "p", { class: "note facts-line" }, facts.filter(Boolean).join(" · "));
    add(panel, "p", { class: "standing" }, this.standing(setting));
    const reason = search.reasons[setting.reason];
    if (reason) add(panel, "p", { class: "note" }, reason);
    if (isScored) this.showCrops(panel, setting);
  }

  listPairs(parent, setting) {
    for (const [name, value] of pairsOf(this.search, setting)) {
      const pair = add(parent, "span");
      add(pair, "span", { class: "muted" }, name);
      pair.append(` ${value}`);
      parent.append(" ");
    }
  }

  standing(setting) {
    const [metric] = report.metrics;
    const { rival: winner, rivalName, bestName } = this.search;
    if (setting === winner) return `The ${bestName}.`;
    if (!isScored(setting) || setting.round !== winner.round) return "";
    const gap = scoreText(setting.scores[0] - winner.scores[0], metric, true);
    const lead = `${gap}${this.shown.metric === metric ? "" : ` ${metric.heading}`} against ${rivalName}`;
    if (!setting.gap) return `${lead}.`;
    const interval = setting.gap.map((end) => scoreText(end, metric, true)).join(" to ");
    return `${lead} (95% interval ${interval}): ${setting.isTied ? "within chance" : "a clear difference"}.`;
  }

  // The setting with a stored picture that is the fewest rows and columns away, on any axis.
  nearestPictured(setting) {
    const distance = (other) =>
      this.search.axes.reduce((sum, axis, index) => {
        const apart = Math.abs(this.band(other, index) - this.band(setting, index));
        return sum + apart / axis.labels.length;
      }, 0);
    const pictured = settingsOf(this.search).filter((each) => Number.isInteger(each.picture));
    return pictured.includes(setting) ? setting : pictured.sort((a, b) => distance(a) - distance(b))[0];
  }

  showCrops(panel, setting) {
    const shown = this.nearestPictured(setting);
    if (!shown) return;
    const { noisy, clean, aspect } = this.level.crop;
    const crops = add(panel, "div", { class: "crops", style: `--aspect:${aspect}` });
    for (const [title, picture] of [
      [shown === setting ? "this setting" : "nearest stored", shown.picture],
      [this.search.bestName, this.best.picture],
      ["noisy", noisy],
      ["reference", clean],
    ].filter(([, each]) => Number.isInteger(each))) {
      const figure = add(crops, "figure");
      add(figure, "div", { class: `picture p${picture}`, role: "img", "aria-label": title });
      add(figure, "figcaption", {}, title);
    }
    if (shown === setting) return;
    const pairs = pairsOf(this.search, shown).map((pair) => pair.join(" = "));
    add(panel, "p", { class: "note" }, `No crop of this setting is stored. The nearest has ${listed.format(pairs)}.`);
  }
}
