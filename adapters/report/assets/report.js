// Sorting, filtering, pan and zoom. Without this script the page shows every row and every view.
"use strict";

const ROWS_SHOWN = 12;
const LARGEST_ZOOM = 30;
const collator = new Intl.Collator("en", { numeric: true });

function numberIn(text) {
  return parseFloat(text.replace(/[,\u00b1]/g, "").replace("\u2212", "-"));
}

function sortRows(rows, header, sign) {
  const isNumber = header.classList.contains("n");
  const keyed = rows.map((row) => {
    const text = row.cells[header.cellIndex].textContent;
    return { row, key: isNumber ? numberIn(text) : text };
  });
  // Cells with no number come last in either direction.
  const byNumber = (a, b) => isNaN(a.key) - isNaN(b.key) || sign * (a.key - b.key) || 0;
  keyed.sort(isNumber ? byNumber : (a, b) => sign * collator.compare(a.key, b.key));
  return keyed.map(({ row }) => row);
}

function setUpTable(box) {
  const body = box.querySelector("tbody");
  const headers = [...box.querySelectorAll("th")];
  const filter = box.querySelector("input");
  const more = box.querySelector(".more");
  let rows = [...body.rows];
  let isExpanded = false;

  function show(most = ROWS_SHOWN) {
    if (!filter) return;
    const wanted = filter.value.trim().toLowerCase();
    const limit = isExpanded ? Infinity : most;
    let matches = 0;
    for (const row of rows) {
      const isMatch = !wanted || [...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
      row.hidden = !isMatch || ++matches > limit;
    }
    const [shown, total] = [Math.min(matches, limit), matches].map((count) => count.toLocaleString("en"));
    const matching = wanted ? ` that match "${filter.value.trim()}"` : "";
    box.querySelector(".shown").textContent = `Showing ${shown} of ${total} rows${matching}.`;
    more.hidden = matches <= ROWS_SHOWN;
    more.textContent = isExpanded ? "Show fewer" : "Show all";
  }

  function sortBy(header) {
    const isDescending = header.getAttribute("aria-sort") === "ascending";
    headers.forEach((other) => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", isDescending ? "descending" : "ascending");
    rows = sortRows(rows, header, isDescending ? -1 : 1);
    body.append(...rows);
    show();
  }

  for (const header of headers) {
    header.tabIndex = 0;
    header.addEventListener("click", () => sortBy(header));
    header.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(header));
  }
  filter?.addEventListener("input", () => show());
  more?.addEventListener("click", () => {
    isExpanded = !isExpanded;
    show();
  });
  addEventListener("beforeprint", () => show(Number(box.dataset.printed)));
  addEventListener("afterprint", () => show());
  show();
}

// Both panels of a view move together, so that they can be compared.
function setUpView(view) {
  const maps = [...view.querySelectorAll(".map")];
  const { width, height } = maps[0].viewBox.baseVal;
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  let [left, top, zoom] = [0, 0, 1];

  // Shifts are in shares of the panel.
  function pan(across, down) {
    left = clamp(left + (across * width) / zoom, 0, width - width / zoom);
    top = clamp(top + (down * height) / zoom, 0, height - height / zoom);
    for (const map of maps) {
      map.setAttribute("viewBox", `${left} ${top} ${width / zoom} ${height / zoom}`);
      map.style.setProperty("--pin-scale", 1 / zoom);
      map.classList.toggle("zoomed", zoom > 1);
      map.classList.toggle("close", zoom >= Number(view.dataset.closeZoom));
    }
  }

  function magnify(factor, across = 0.5, down = 0.5) {
    const before = zoom;
    zoom = clamp(zoom * factor, 1, LARGEST_ZOOM);
    pan(across * (zoom / before - 1), down * (zoom / before - 1));
  }

  for (const button of view.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => magnify(Number(button.dataset.zoom)));
  }
  for (const map of maps) {
    const placeOf = (event) => {
      const frame = map.getBoundingClientRect();
      return [(event.clientX - frame.left) / frame.width, (event.clientY - frame.top) / frame.height];
    };
    let grip;
    map.addEventListener("pointerdown", (event) => {
      map.setPointerCapture(event.pointerId);
      grip = placeOf(event);
    });
    map.addEventListener("pointermove", (event) => {
      if (!map.hasPointerCapture(event.pointerId)) return;
      const place = placeOf(event);
      pan(grip[0] - place[0], grip[1] - place[1]);
      grip = place;
    });
    map.addEventListener("dblclick", (event) => magnify(2, ...placeOf(event)));
    // The wheel alone must keep scrolling the page.
    const onWheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      magnify(Math.exp(-clamp(event.deltaY, -40, 40) / 120), ...placeOf(event));
    };
    map.addEventListener("wheel", onWheel, { passive: false });
    map.addEventListener("keydown", (event) => {
      const shift = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] }[event.key];
      if (!shift || zoom === 1) return;
      event.preventDefault();
      pan(...shift);
    });
  }
}

function setUpAreas(select, views) {
  const show = () => views.forEach((view, index) => view.classList.toggle("other", index !== select.selectedIndex));
  select.addEventListener("change", show);
  show();
}

function setUpContents(nav) {
  for (const heading of document.querySelectorAll("section > h2")) {
    const link = nav.appendChild(document.createElement("a"));
    link.href = `#${heading.parentElement.id}`;
    link.textContent = heading.textContent;
  }
}

document.documentElement.classList.add("scripted");
document.querySelectorAll(".table[data-printed]").forEach(setUpTable);
const views = document.querySelectorAll(".view");
views.forEach(setUpView);
document.querySelectorAll("#area").forEach((select) => setUpAreas(select, views));
setUpContents(document.querySelector("nav"));
