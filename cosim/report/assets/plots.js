// Charts on top of Plotly: drawn when they come into view, with users' names as plain text.
"use strict";

const Plots = (() => {
  const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444", "#7f3fbf"];
  // The gaps are short, so that no peak hides in one.
  const DASHES = ["solid", "6px,2px", "2px,2px", "8px,2px,2px,2px", "12px,3px", "4px,2px,1px,2px"];
  const TEXT_KEYS = new Set(["name", "text", "ticktext", "hovertext"]);
  const MARGIN = { l: 64, r: 12, t: 36, b: 36 };
  // The buttons are listed, since Plotly's own set can hold one that uploads the chart.
  const CONFIG = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "autosize",
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  };

  // Plotly reads tags such as <a> and <b> in its labels.
  function plain(value, isText = false) {
    if (typeof value === "string") {
      return isText ? value.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;") : value;
    }
    if (Array.isArray(value)) return value.map((each) => plain(each, isText));
    if (value?.constructor !== Object) return value;
    return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, plain(each, TEXT_KEYS.has(key))]));
  }

  /** Draw or redraw Plotly traces in the house style. */
  function chart(element, traces, layout) {
    const axis = { gridcolor: "#e9edf2", zerolinecolor: "#c9d2dc", automargin: true, exponentformat: "power" };
    const styled = {
      height: 290,
      margin: MARGIN,
      colorway: COLOURS,
      font: { family: "system-ui, sans-serif", size: 11, color: "#1c2733" },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", maxheight: 64 },
      hoverlabel: { namelength: -1 },
      ...layout,
      xaxis: { ...axis, ...layout.xaxis },
      yaxis: { ...axis, ...layout.yaxis },
    };
    return Plotly.react(element, plain(traces), plain(styled), CONFIG);
  }

  /** Call `listener(inView)` whenever the element comes near the window or leaves it. */
  function watch(element, listener) {
    const observer = new IntersectionObserver((seen) => listener(seen.at(-1).isIntersecting), { rootMargin: "200px" });
    observer.observe(element);
  }

  /** Plots against time that zoom together and share a cursor. `onPick(t)` hears clicks in them. */
  class Timeline {
    #plots = [];
    #whole;
    #zoom = null;
    #time = null;
    #onPick;

    constructor(whole, onPick = () => {}) {
      this.#whole = whole;
      this.#onPick = onPick;
    }

    get range() {
      return this.#zoom ?? this.#whole;
    }

    /** `lines()` gives [{name, x, y, colour, dash}], the last two being numbers. It is asked at each drawing. */
    add(element, { signal, unit }, lines) {
      const plot = { element, signal, unit, lines, inView: false, stale: true, cursor: null };
      this.#plots.push(plot);
      watch(element, (inView) => {
        plot.inView = inView;
        this.#draw(plot);
      });
    }

    /** Draw again, after the data or the whole range has changed. */
    refresh(whole = this.#whole) {
      this.#whole = whole;
      for (const plot of this.#plots) {
        plot.stale = true;
        this.#draw(plot);
      }
    }

    showTime(time) {
      this.#time = time;
      for (const plot of this.#plots) this.#placeCursor(plot);
    }

    #placeCursor({ cursor }) {
      if (!cursor) return;
      const [from, until] = this.range;
      const share = (this.#time - from) / (until - from);
      cursor.hidden = this.#time === null || share < 0 || share > 1;
      cursor.style.left = `calc(${MARGIN.l}px + ${share} * (100% - ${MARGIN.l + MARGIN.r}px))`;
    }

    #draw(plot) {
      if (!plot.inView || !plot.stale) return;
      plot.stale = false;
      const traces = plot.lines().map(({ name, x, y, colour = 0, dash = 0 }) => ({
        name, x, y,
        mode: y.length > 1 ? "lines" : "markers",
        line: { width: 1.4, color: COLOURS[colour % COLOURS.length], dash: DASHES[dash % DASHES.length] },
      }));
      // The side margins are fixed, so that the cursor can be placed without asking Plotly.
      chart(plot.element, traces, {
        height: plot.element.clientHeight,
        showlegend: traces.length <= 14 && traces.some(({ name }) => name !== plot.signal),
        hovermode: traces.length <= 8 ? "x unified" : "closest",
        xaxis: { range: [...this.range], title: { text: "time [s]", standoff: 4 }, automargin: false },
        yaxis: { title: { text: plot.unit }, automargin: false, hoverformat: ".7~g", uirevision: String(!this.#zoom) },
      });
      if (!plot.cursor) this.#listen(plot);
      this.#placeCursor(plot);
    }

    #listen(plot) {
      const { element } = plot;
      plot.cursor = element.appendChild(Object.assign(document.createElement("div"), { className: "cursor" }));
      element.on("plotly_click", ({ points }) => this.#onPick(points[0].x));
      element.on("plotly_relayout", (change) => {
        if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
        this.#zoom = change["xaxis.autorange"] ? null : [...element.layout.xaxis.range];
        this.refresh();
      });
    }
  }

  return { chart, watch, Timeline };
})();
