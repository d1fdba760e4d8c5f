"use strict";
for (const viewer of document.querySelectorAll(".viewer")) {
  const svg = viewer.querySelector("svg");
  const whole = svg.getAttribute("viewBox").split(" ").map(Number);
  const pointers = new Map();
  let view = whole;
  let travel = 0;

  const show = (next) => {
    view = next;
    svg.setAttribute("viewBox", view.join(" "));
    viewer.classList.toggle("zoomed", view !== whole);
  };
  const inDrawing = (x, y) => new DOMPoint(x, y).matrixTransform(svg.getScreenCTM().inverse());
  const move = (dx, dy) => show([view[0] + dx, view[1] + dy, view[2], view[3]]);
  const zoom = (factor, about = { x: view[0] + view[2] / 2, y: view[1] + view[3] / 2 }) => {
    const scale = Math.min(Math.max(view[2] / factor, Math.min(80, whole[2])), 2 * whole[2]) / view[2];
    const [x, y, width, height] = view;
    show([about.x + (x - about.x) * scale, about.y + (y - about.y) * scale, width * scale, height * scale]);
  };
  const choose = (target) => {
    const state = target.closest("[data-state]")?.dataset.state;
    if (state === undefined) return;
    for (const part of svg.querySelectorAll("[data-state], [data-from]")) {
      part.classList.toggle("chosen", part.dataset.state === state);
      part.classList.toggle("leaving", part.dataset.from === state);
      part.classList.toggle("entering", part.dataset.to === state);
    }
    for (const panel of viewer.querySelectorAll(".panels > *")) panel.hidden = panel.dataset.panel !== state;
  };

  const actions = { in: () => zoom(1.5), out: () => zoom(1 / 1.5), fit: () => show(whole) };
  for (const button of viewer.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", actions[button.dataset.zoom]);
  }
  svg.addEventListener("keydown", (event) => {
    const step = view[2] / 10;
    const action = {
      "+": actions.in, "=": actions.in, "-": actions.out, "0": actions.fit,
      Enter: () => choose(event.target), " ": () => choose(event.target),
      ArrowLeft: () => move(-step, 0), ArrowRight: () => move(step, 0),
      ArrowUp: () => move(0, -step), ArrowDown: () => move(0, step),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
  // The plain wheel is left to scroll the page.
  svg.addEventListener("wheel", (event) => {
    if (!(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    zoom(Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 150), inDrawing(event.clientX, event.clientY));
  }, { passive: false });

  svg.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    pointers.set(event.pointerId, event);
    travel = 0;
  });
  window.addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId);
    if (!before) return;
    pointers.set(event.pointerId, event);
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    const other = [...pointers.values()].find((each) => each !== event);
    travel += apart(event, before);
    if (other) {
      zoom(apart(event, other) / apart(before, other) || 1, inDrawing(other.clientX, other.clientY));
    } else {
      const [from, to] = [before, event].map((each) => inDrawing(each.clientX, each.clientY));
      move(from.x - to.x, from.y - to.y);
    }
  });
  for (const type of ["pointerup", "pointercancel"]) {
    window.addEventListener(type, (event) => pointers.delete(event.pointerId));
  }
  svg.addEventListener("click", (event) => travel < 5 && choose(event.target));
  window.addEventListener("beforeprint", actions.fit);

  // A small drawing keeps its size in a frame that is wider than it.
  svg.style.maxHeight = `min(80vh, ${1.2 * whole[3]}pt)`;
  // A flat one needs room to be magnified in.
  svg.style.minHeight = `min(60vh, ${whole[3]}pt)`;
  viewer.classList.add("live");
}
