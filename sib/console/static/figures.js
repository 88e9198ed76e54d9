// Draws Plotly figures in one style. It is a plain script, so that a report can inline it.
(() => {
  const axis = { gridcolor: "#e8ecf0", zerolinecolor: "#dbe1e7", automargin: true };
  const template = {
    layout: {
      font: { family: "system-ui, sans-serif", color: "#1c2733" },
      colorway: ["#1f6f8b", "#d1662b", "#2e7d4f", "#8452a1", "#b3261e", "#5a6775"],
      title: { x: 0, xref: "paper", font: { size: 15 } },
      margin: { l: 50, r: 15, t: 45, b: 45 },
      height: 320,
      // Under a finger, dragging must scroll the page. The figure's own buttons still zoom.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: axis,
      yaxis: axis,
    },
  };
  // On a phone, a legend at the side would halve the plot, and one above would cover its title.
  const phone = matchMedia("(max-width: 36rem)");
  const below = { orientation: "h", xref: "container", x: 0, xanchor: "left", yref: "container", y: 0, yanchor: "bottom" };
  // Plotly's "Share chart" button would upload the figure's data to its maker's site.
  const config = { responsive: true, displaylogo: false, showSendToCloud: false, plotlyServerURL: "" };
  let loading;

  function plotly() {
    if (window.Plotly) return Promise.resolve();
    loading ??= new Promise((onload, onerror) => {
      const script = document.createElement("script");
      document.head.append(Object.assign(script, { src: "/static/plotly.js", onload, onerror }));
    });
    return loading;
  }

  window.loadPlotly = plotly;

  window.drawFigure = async (element, { data, layout = {} }) => {
    await plotly();
    const shown = { height: template.layout.height, ...layout, template };
    const hasLegend = layout.showlegend ?? data.filter(({ showlegend }) => showlegend !== false).length > 1;
    if (phone.matches && hasLegend) Object.assign(shown, { legend: { ...below }, height: shown.height + 50 });
    return Plotly.react(element, data, shown, config);
  };

  window.drawFigures = (root) =>
    Promise.all(
      [...root.querySelectorAll(".figure > script")].map((script) => {
        const element = script.parentElement;
        script.remove();
        return drawFigure(element, JSON.parse(script.textContent));
      }),
    );

  drawFigures(document);
})();
