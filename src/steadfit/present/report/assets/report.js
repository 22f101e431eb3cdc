"use strict";
// A row is known by its first place in the table. Text from the data is only ever set as text.
(() => {
  const data = JSON.parse(document.getElementById("data").textContent);
  const table = document.getElementById("row-table");
  const headings = [...table.tHead.rows[0].cells];
  const lines = [...table.tBodies[0].rows];
  const groups = [...document.querySelectorAll("[data-group]")];
  const tip = document.getElementById("tip");
  const bar = document.getElementById("selection");
  const selected = new Set();
  const label = (row) => lines[row].cells[0].textContent;

  const plots = [...document.querySelectorAll("[data-plot]")].map((box) => {
    const [rows, xs, ys] = data.plots[box.dataset.plot];
    const points = rows.map((row, i) => ({ row, x: xs[i], y: ys[i] }));
    points.sort((a, b) => a.row - b.row);
    const svg = box.querySelector("svg");
    const layer = () => svg.appendChild(document.createElementNS(svg.namespaceURI, "g"));
    return { box, svg, points, rings: layer(), halos: layer(), cursor: -1 };
  });

  function circle(plot, point, kind) {
    const shape = document.createElementNS(plot.svg.namespaceURI, "circle");
    const values = { class: kind, cx: point.x, cy: point.y, r: 4.4, "data-row": point.row };
    for (const [name, value] of Object.entries(values)) shape.setAttribute(name, value);
    return shape;
  }

  function encircle(layer, kind, wanted) {
    for (const plot of plots) {
      const points = plot.points.filter((point) => wanted(point.row));
      plot[layer].replaceChildren(...points.map((point) => circle(plot, point, kind)));
    }
  }

  // Selecting

  const isChosen = (rows) => rows.length > 0 && rows.every((row) => selected.has(row));

  function showSelection() {
    encircle("rings", "ring", (row) => selected.has(row));
    lines.forEach((line, row) => {
      line.classList.toggle("selected", selected.has(row));
      line.querySelector("input").checked = selected.has(row);
    });
    groups.forEach((button, g) => button.setAttribute("aria-pressed", isChosen(data.groups[g])));
    const names = [...selected].slice(0, 6).map(label).join(", ");
    bar.hidden = selected.size === 0;
    bar.firstElementChild.textContent =
      selected.size === 1 ? `Row ${names} marked` :
      `${selected.size} rows marked${selected.size <= 6 ? `: ${names}` : ""}`;
  }

  function toggle(rows) {
    const action = isChosen(rows) ? "delete" : "add";
    for (const row of rows) selected[action](row);
    showSelection();
  }

  function clear() {
    selected.clear();
    showSelection();
  }

  groups.forEach((button, g) => button.addEventListener("click", () => {
    if (!isChosen(data.groups[g])) selected.clear();
    toggle(data.groups[g]);
  }));
  lines.forEach((line, row) => {
    line.addEventListener("change", () => toggle([row]));
    line.addEventListener("click", (event) => {
      if (!event.target.closest("label") && getSelection().isCollapsed) toggle([row]);
    });
  });
  bar.querySelector("button").addEventListener("click", clear);
  bar.querySelector("a").addEventListener("click", () => {
    const first = table.querySelector(".selected");
    table.parentElement.scrollTop = first.offsetTop - table.tHead.offsetHeight;
  });
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    point();
    clear();
  });

  // Pointing

  function pair(name, value, tag = "span") {
    const line = document.createElement("div");
    line.appendChild(document.createElement(tag)).textContent = name;
    line.appendChild(document.createElement("span")).textContent = value;
    return line;
  }

  function point(plot, target) {
    encircle("halos", "halo", (row) => row === target?.row);
    for (const each of plots) each.box.classList.toggle("pointing", each === plot && !!target);
    tip.hidden = !target;
    if (!target) return;
    const cells = lines[target.row].cells;
    tip.replaceChildren(
      pair(`Row ${label(target.row)}`, cells[1].textContent, "b"),
      ...data.tip.map((j) => pair(headings[j].textContent, cells[j].textContent)),
    );
    const at = new DOMPoint(target.x, target.y).matrixTransform(plot.svg.getScreenCTM());
    const room = document.documentElement.clientWidth - tip.offsetWidth - 8;
    const above = at.y - tip.offsetHeight - 14;
    tip.style.left = `${scrollX + Math.max(8, Math.min(at.x + 12, room))}px`;
    tip.style.top = `${scrollY + (above > 0 ? above : at.y + 14)}px`;
  }

  function nearest(plot, event) {
    const toPlot = plot.svg.getScreenCTM().inverse();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(toPlot);
    let best;
    let reach = (event.pointerType === "touch" ? 24 : 14) * toPlot.a;
    for (const candidate of plot.points) {
      const distance = Math.hypot(candidate.x - at.x, candidate.y - at.y);
      if (distance < reach) [best, reach] = [candidate, distance];
    }
    return best;
  }

  const steps = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };
  for (const plot of plots) {
    const { box, points } = plot;
    box.addEventListener("pointermove", (event) => point(plot, nearest(plot, event)));
    box.addEventListener("pointerleave", () => point());
    box.addEventListener("blur", () => point());
    box.addEventListener("click", (event) => {
      const target = nearest(plot, event);
      point(plot, target);
      if (!target) return;
      plot.cursor = points.indexOf(target);
      toggle([target.row]);
    });
    box.addEventListener("keydown", (event) => {
      if (event.key in steps) {
        plot.cursor = Math.max(0, Math.min(plot.cursor + steps[event.key], points.length - 1));
        point(plot, points[plot.cursor]);
      } else if ((event.key === "Enter" || event.key === " ") && plot.cursor >= 0) {
        toggle([points[plot.cursor].row]);
      } else {
        return;
      }
      event.preventDefault();
    });
  }

  // Sorting

  headings.forEach((heading, j) => heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const order = [...lines.keys()].sort((a, b) => sign * (data.ranks[j][a] - data.ranks[j][b]));
    table.tBodies[0].append(...order.map((row) => lines[row]));
  }));
  document.getElementById("show-all")?.addEventListener("change", (event) => {
    table.classList.toggle("all", event.target.checked);
  });

  document.documentElement.classList.add("scripted");
})();
