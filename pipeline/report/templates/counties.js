
// Choosing a scored county, on the map or in the list, shows its figures and draws its lanes.

const WIDEST_LANE_PX = 6;
const countyPanel = document.getElementById("county");

function inspect(place) {
  const county = data.counties.scored[place];
  countyPanel.hidden = !county;
  document.getElementById("ranking").hidden = Boolean(county);
  map.classList.toggle("inspecting", Boolean(county));
  document.getElementById("county-outline").setAttribute("d", county ? places[place].getAttribute("d") : "");
  document.getElementById("county-flows").replaceChildren();
  if (!county) return;

  const [[rank, x, y, isScreened], figures, lanes] = county;
  document.getElementById("county-name").textContent = data.places[place][0];
  document.getElementById("county-rank").textContent = rank.toLocaleString("en-US");
  document.getElementById("county-ranked").hidden = !rank;
  document.getElementById("county-outside").hidden = Boolean(rank);
  document.getElementById("county-screened").hidden = !isScreened;
  countyPanel.querySelectorAll("dd").forEach((cell, index) => (cell.textContent = figures[index]));
  const most = Math.max(...lanes.map(([, lifts]) => lifts));
  const rows = lanes.map(([market, lifts]) => {
    const [name, ...end] = data.counties.markets[market];
    const line = document.createElementNS(map.namespaceURI, "path");
    line.setAttribute("d", `M${x} ${y}L${end.join(" ")}`);
    line.setAttribute("stroke-width", Math.max(1, (WIDEST_LANE_PX * lifts) / most));
    document.getElementById("county-flows").append(line);
    const row = element("tr", "");
    row.append(element("td", name), element("td", lifts.toLocaleString("en-US", { maximumSignificantDigits: 3 })));
    return row;
  });
  document.getElementById("county-lanes").replaceChildren(...rows);
  document.getElementById("county-lanes").parentElement.hidden = !rows.length;
  document.getElementById("county-no-lanes").hidden = rows.length > 0;
}

if (countyPanel) {
  map.addEventListener("click", (event) => {
    const wasDragged = drag && Math.hypot(event.clientX - drag.x, event.clientY - drag.y) >= 4;
    // A terminal or a lane may lie over the county.
    const under = document.elementsFromPoint(event.clientX, event.clientY).find((one) => one.dataset?.place);
    if (!wasDragged) inspect(under?.dataset.place);
  });
  for (const button of document.querySelectorAll("[data-county]")) {
    button.addEventListener("click", () => {
      inspect(button.dataset.county);
      const [, x, y] = data.counties.scored[button.dataset.county][0];
      const shown = map.viewBox.baseVal;
      if (Math.abs(x - view.x) > shown.width / 2 || Math.abs(y - view.y) > shown.height / 2) move(x, y);
      document.getElementById("county-close").focus({ preventScroll: true });
    });
  }
  document.getElementById("county-close").addEventListener("click", () => inspect());
}
