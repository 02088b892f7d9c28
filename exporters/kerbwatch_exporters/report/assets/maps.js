// Draw places to scale by their coordinates. There are no map tiles, as the page is offline.

const METRES_PER_DEGREE = 111195;

const along = (line, more) => ({ x: line.lon, y: line.lat, mode: "lines", hoverinfo: "skip", ...more });

function extent(values) {
  const known = values.filter((value) => value != null);
  return [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))];
}

// Return the centre, and the degrees of latitude in a pixel, that bring some traces into view.
function mapScale(framed, width, height) {
  const [west, east] = extent(framed.flatMap((trace) => trace.x));
  const [south, north] = extent(framed.flatMap((trace) => trace.y));
  const lon = (west + east) / 2, lat = (south + north) / 2;
  const narrowing = Math.max(Math.cos((lat * Math.PI) / 180), 0.01);
  const perPixel = Math.max(
    ((east - west) * narrowing) / (width - 90), (north - south) / (height - 70), 1 / METRES_PER_DEGREE,
  );
  return { lat, lon, narrowing, perPixel };
}

function drawMap(place, traces, framed, height) {
  const width = place.clientWidth;
  const { lat, lon, narrowing, perPixel } = mapScale(framed, width, height);
  const halfLon = (perPixel * width) / 2 / narrowing, halfLat = (perPixel * height) / 2;

  const roomM = (perPixel * METRES_PER_DEGREE * width) / 4;
  const power = 10 ** Math.floor(Math.log10(roomM));
  const barM = power * [5, 2, 1].find((factor) => factor * power <= roomM);
  const barEnd = lon + halfLon - (12 * perPixel) / narrowing, barLat = lat - halfLat + 24 * perPixel;
  const barStart = barEnd - barM / METRES_PER_DEGREE / narrowing;

  const degrees = {
    gridcolor: "#fff", ticklabelposition: "inside", ticksuffix: "°", nticks: 5, automargin: false,
    tickfont: { size: 10, color: "#8793a3" }, fixedrange: false, tickangle: 0,
  };
  const layout = {
    height,
    margin: { l: 0, r: 0, t: 0, b: 0 },
    plot_bgcolor: "#f0f3f6",
    dragmode: TOUCH ? false : "pan",
    modebar: { orientation: "v", bgcolor: "rgba(255,255,255,.8)", color: SOFT, activecolor: INK },
    xaxis: axis({ ...degrees, range: [lon - halfLon, lon + halfLon] }),
    yaxis: axis({ ...degrees, range: [lat - halfLat, lat + halfLat], scaleanchor: "x", scaleratio: 1 / narrowing }),
    shapes: [{ type: "line", x0: barStart, x1: barEnd, y0: barLat, y1: barLat, line: { color: SOFT, width: 2 } }],
    annotations: [{
      text: barM < 1000 ? `${barM} m` : `${barM / 1000} km`,
      x: (barStart + barEnd) / 2, y: barLat, yanchor: "bottom", showarrow: false,
    }],
  };
  const buttons = [[...(TOUCH ? ["pan2d"] : []), "zoomIn2d", "zoomOut2d", "resetScale2d"]];
  return draw(place, traces, layout, { displayModeBar: true, displaylogo: false, modeBarButtons: buttons });
}
