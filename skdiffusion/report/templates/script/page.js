// What is selected, and the page's controls.
const main = document.querySelector("main");
const tip = document.querySelector(".tip");
const chosen = { level: "0", example: "0", metric: "0", zoom: "1" };
let selected;

function select(changes) {
  // A method that the reader picks holds for every section.
  const method = changes.method ?? changes.explored;
  Object.assign(chosen, changes, method && { method, explored: method });
  selected = { ...report.levels[chosen.level].opening, ...chosen };
  for (const part of all("[data-level], [data-example], [data-metric]")) {
    part.hidden = Object.entries(part.dataset).some(([key, value]) => selected[key] !== value);
  }
  for (const button of all("[data-set]")) {
    button.setAttribute("aria-pressed", selected[button.dataset.set] === button.value);
  }
  main.style.setProperty("--zoom", selected.zoom);
  main.classList.toggle("zoomed", selected.zoom !== "1");
  drawVisible();
}

// Charts are drawn at the width that they have, so their text is the same size on any screen.
function drawVisible() {
  for (const figure of all("[data-chart]")) {
    const width = figure.querySelector(".canvas").clientWidth;
    if (width === 0 || width === figure.drawnAt) continue;
    figure.drawnAt = width;
    const explorer = figure.closest(".explorer");
    if (!explorer) PLOTS[figure.dataset.chart](figure, searchOf(figure));
    else if (figure.dataset.chart === "map") Explorer.of(explorer).draw();
  }
}

function showTip({ target, clientX, clientY }) {
  tip.hidden = !target.describe;
  if (tip.hidden) return;
  tip.textContent = target.describe();
  const room = document.documentElement.clientWidth - tip.offsetWidth - 8;
  tip.style.left = `${Math.max(8, Math.min(clientX + 12, room))}px`;
  tip.style.top = `${Math.max(8, clientY - tip.offsetHeight - 12)}px`;
}

// Picking a method changes the height of the sections above, and the button must stay in place.
function press(button) {
  const bar = button.closest(".heading");
  const top = bar?.getBoundingClientRect().top;
  select({ [button.dataset.set]: button.value });
  if (bar) scrollBy(0, bar.getBoundingClientRect().top - top);
}

// In a notebook's frame, following the link would load the notebook itself.
function follow(link, event) {
  event.preventDefault();
  document.querySelector(link.getAttribute("href")).scrollIntoView();
}

// The point of the pictures, from 0 to 1 on each axis, that is in the middle of a zoomed view.
const centre = { x: 0.5, y: 0.5 };

function keepInside(position, zoom) {
  return Math.min(Math.max(position, 0.5 / zoom), 1 - 0.5 / zoom);
}

function pan() {
  const zoom = Number(selected.zoom);
  for (const axis of ["x", "y"]) {
    const share = zoom === 1 ? 0.5 : (keepInside(centre[axis], zoom) * zoom - 0.5) / (zoom - 1);
    main.style.setProperty(`--${axis}`, `${100 * share}%`);
  }
}

function zoomTo(picture, event) {
  const box = picture.getBoundingClientRect();
  const zoom = Number(selected.zoom);
  const clicked = { x: (event.clientX - box.left) / box.width, y: (event.clientY - box.top) / box.height };
  for (const axis of ["x", "y"]) {
    centre[axis] = keepInside(centre[axis], zoom) + (clicked[axis] - 0.5) / zoom;
  }
  if (zoom === 1) select({ zoom: "4" });
}

function sortBy(heading) {
  const table = heading.closest("table");
  const order = heading.getAttribute("aria-sort");
  const descending = order ? order === "ascending" : heading.classList.contains("number");
  const text = new Intl.Collator(undefined, { numeric: true });
  const compare = (...rows) => {
    const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
    // Cells without a number stay below those with one, in either direction.
    if (!a.dataset.sort !== !b.dataset.sort) return a.dataset.sort ? -1 : 1;
    const difference = a.dataset.sort
      ? Number(a.dataset.sort) - Number(b.dataset.sort) || 0
      : text.compare(a.textContent, b.textContent);
    return descending ? -difference : difference;
  };
  table.tBodies[0].append(...[...table.tBodies[0].rows].sort(compare));
  for (const other of all("[aria-sort]", table)) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

async function copy(button) {
  const code = button.nextElementSibling;
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(code);
    button.textContent = "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

document.addEventListener("click", (event) => {
  const { target } = event;
  if (target.matches("[data-set]")) press(target);
  else if (target.matches(".tiles .picture")) zoomTo(target, event);
  else if (target.matches(".sortable thead button")) sortBy(target.parentElement);
  else if (target.matches(".copy")) copy(target);
  else if (target.matches("nav a")) follow(target, event);
  else if (target.matches("[data-csv]")) downloadCsv(target);
  else if (target.matches("[data-svg]")) downloadSvg(target.closest("figure"));
  pan();
});

document.addEventListener("input", ({ target }) => {
  if (target.matches(".menus select")) {
    Explorer.of(target.closest(".explorer")).change(target);
  } else if (target.matches(".slider input")) {
    target.parentElement.style.setProperty("--split", `${target.value}%`);
  } else if (target.matches(".comparison select")) {
    target.closest(".comparison").querySelector(".before").className = `picture before p${target.value}`;
  }
});

document.addEventListener("pointerover", showTip);
document.addEventListener("scroll", () => (tip.hidden = true));
new ResizeObserver(() => requestAnimationFrame(drawVisible)).observe(main);

document.body.classList.add("live");
select({});
