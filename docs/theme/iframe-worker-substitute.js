// A page opened from file:// may not start a worker from a file, but it may start one from text.
// hooks.py stores the text of the theme's search worker in search/worker_text.js.
if (location.protocol === "file:") {
  const text = new URL("../search/worker_text.js", document.currentScript.src);
  // Written into the page so that it runs before the theme's own script starts the worker.
  document.write(`<script src="${text}"></script>`);
  window.Worker = class extends Worker {
    constructor() {
      super(URL.createObjectURL(new Blob([searchWorkerText], { type: "text/javascript" })));
    }
  };
}
