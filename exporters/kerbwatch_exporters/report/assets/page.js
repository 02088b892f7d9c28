// Load the plotting library, work the filters, and draw an alert's evidence when it is opened.

const PAGE_SIZE = 15;
const NARROW_PX = 820;
const ORDERS = {
  serious: (a, b) => a.number - b.number,
  newest: (a, b) => b.started - a.started,
  oldest: (a, b) => a.started - b.started,
};
const byId = (id) => document.getElementById(id);

async function showEvidence(alert, facts) {
  const { row } = alert;
  const old = row.querySelector(".evidence");
  old?.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  old?.remove();
  delete row.dataset.drawn;
  if (!row.open) return;
  const box = element("div", "evidence");
  row.querySelector("summary").after(box);
  const evidence = row.dataset.packed ? await unpack(row).json() : null;
  if (!box.isConnected) return;
  const figures = evidence
    ? [...queueFigures(alert, evidence), ...Object.entries(COUNT_FIGURES).flatMap(([key, own]) => (evidence[key] ? own : [])), ...busFigures(alert, evidence)]
    : [];
  if (!figures.length) {
    box.append(element("p", "note full", evidence
      ? "There are no readings from the time of this alert."
      : "This page had no room for this alert's charts. Write one for a shorter time, with --from and --until."));
  }
  // Every figure takes its place in the grid before any chart measures its width.
  const drawings = figures.map((figure) => figure(box, alert, evidence, facts));
  const halves = box.querySelectorAll("figure:not(.full)");
  if (halves.length % 2) halves[halves.length - 1].className = "full";
  await Promise.all(drawings.map((drawing) => drawing?.()));
  row.dataset.drawn = "";
}

class View {
  constructor(facts) {
    this.facts = facts;
    this.chips = [...document.querySelectorAll(".chip")];
    this.limit = PAGE_SIZE;
    this.passing = [];
  }

  async filter() {
    const kinds = this.chips.filter((chip) => chip.getAttribute("aria-pressed") === "true").map((chip) => chip.value);
    const subject = byId("subject").value, words = byId("words").value.trim().toLowerCase();
    const all = this.facts.alerts;
    this.passing = all.filter((alert) =>
      (!kinds.length || kinds.includes(alert.kind))
      && (!subject || alert.subject === Number(subject))
      && alert.words.includes(words));
    const filtered = Boolean(kinds.length || subject || words);
    byId("clear").hidden = !filtered;
    byId("shown").textContent = filtered ? `${this.passing.length} of ${all.length}` : "";
    byId("none").hidden = this.passing.length > 0;
    this.limit = PAGE_SIZE;
    this.list();
    await this.drawOverview();
  }

  async drawOverview() {
    const map = drawOverviewMap(byId("map"), this.facts, this.passing);
    byId("map").hidden = !map;
    byId("no-places").hidden = Boolean(map);
    byId("overview").classList.toggle("unplaced", !map);
    await map;
    if (this.facts.alerts.length) await drawTimeline(byId("timeline"), this.facts, this.passing);
  }

  // List a page of the passing alerts, led by `chosen` if it would be on a later one.
  list(chosen) {
    const shown = this.passing.sort(ORDERS[byId("order").value]).slice(0, this.limit);
    if (chosen && !shown.includes(chosen)) shown.unshift(chosen);
    byId("list").replaceChildren(...shown.map((alert) => alert.row));
    byId("more").hidden = shown.length >= this.passing.length;
    byId("more").textContent = `Show more (${this.passing.length - shown.length} left)`;
  }

  clear() {
    this.chips.forEach((chip) => chip.setAttribute("aria-pressed", "false"));
    byId("subject").value = byId("words").value = "";
  }

  async choose({ alert, subject }) {
    if (subject != null) {
      this.clear();
      byId("subject").value = subject;
      await this.filter();
      byId("filters").scrollIntoView();
    } else if (alert != null) {
      const chosen = this.facts.alerts[alert];
      this.facts.alerts.forEach((other) => (other.row.open = other === chosen));
      this.list(chosen);
      chosen.row.scrollIntoView();
    }
  }

  listen(roads) {
    const on = (node, event, action) => node.addEventListener(event, action);
    for (const chip of this.chips) {
      on(chip, "click", () => {
        chip.setAttribute("aria-pressed", chip.getAttribute("aria-pressed") === "false");
        this.filter();
      });
    }
    on(byId("subject"), "change", () => this.filter());
    on(byId("words"), "input", () => this.filter());
    on(byId("filters"), "submit", (event) => event.preventDefault());
    on(byId("clear"), "click", () => { this.clear(); this.filter(); });
    on(byId("order"), "change", () => this.list());
    on(byId("more"), "click", () => { this.limit += 4 * PAGE_SIZE; this.list(); });
    for (const button of document.querySelectorAll("#health button")) {
      on(button, "click", () => this.choose({ subject: button.value }));
    }
    for (const link of document.querySelectorAll(".incident a")) {
      on(link, "click", () => this.choose({ alert: this.facts.alerts.findIndex((alert) => `#${alert.row.id}` === link.hash) }));
    }
    for (const plot of [byId("timeline"), byId("map"), ...roads]) {
      plot.on?.("plotly_click", (event) => this.choose(event.points[0].customdata ?? {}));
    }
  }
}

async function start() {
  const [library, facts, geojson] = await Promise.all([
    unpack(byId("library")).text(), unpack(byId("facts")).json(), unpack(byId("geojson")).blob(),
  ]);
  document.head.append(element("script", "", library));
  byId("geojson").href = URL.createObjectURL(new Blob([geojson], { type: "application/geo+json" }));
  document.querySelectorAll(".alert").forEach((row, number) => {
    const alert = facts.alerts[number];
    const words = `${row.firstElementChild.textContent} ${facts.subjects[alert.subject].name ?? ""}`.toLowerCase();
    Object.assign(alert, { row, number, words, colour: facts.kinds[alert.kind].colour });
    row.addEventListener("toggle", () => showEvidence(alert, facts));
  });
  document.body.classList.add("ready");
  const view = new View(facts);
  await view.filter();
  view.listen(await drawRoads(byId("roads"), facts));
  const linked = facts.alerts.find((alert) => `#${alert.row.id}` === location.hash);
  if (linked) view.choose({ alert: linked.number });
  // On a phone, an open alert would push the list far out of sight.
  else if (facts.alerts.length && innerWidth > NARROW_PX) facts.alerts[0].row.open = true;
  document.body.dataset.drawn = "";
}

start();
