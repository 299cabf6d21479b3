// Asks for the view twice a second. Only the drawing is markup, which the server has escaped;
// everything else goes in as text.

const $ = (id) => document.getElementById(id);
const shown = new Map();
let chosen = null;
let lastAsked = 0;

function ifChanged(key, value, apply) {
  const text = JSON.stringify(value);
  if (shown.get(key) !== text) {
    shown.set(key, text);
    apply(value);
  }
}

function element(tag, textContent) {
  return Object.assign(document.createElement(tag), { textContent });
}

async function change(request) {
  const headers = { "X-Token": location.hash.slice(1), "Content-Type": "application/json" };
  try {
    const reply = await fetch("change", { method: "POST", headers, body: JSON.stringify(request) });
    $("refusal").textContent = await reply.text();
  } catch {
    $("refusal").textContent = "The watch has ended.";
  }
}

// The buttons stay while their figures change, so that a click never falls between two.
function showLines(bus) {
  ifChanged("lines", [bus.number, bus.lines.map((line) => [line.row, line.open])], () => {
    const items = bus.lines.map(({ row, open }) => {
      const button = element("button", open ? "Close" : "Open");
      button.dataset.row = row;
      button.onclick = () => change({ action: open ? "close" : "open", bus: bus.number, row });
      const item = element("li", "");
      item.append(element("span", ""), button);
      return item;
    });
    $("lines").replaceChildren(...items);
  });
  bus.lines.forEach((line, i) => ($("lines").children[i].firstChild.textContent = line.text));
}

function showBus(bus) {
  $("details").hidden = !bus;
  $("hint").hidden = Boolean(bus);
  if (!bus) return;
  $("title").textContent = bus.title;
  $("facts").replaceChildren(...bus.facts.map((fact) => element("li", fact)));
  $("status").textContent = bus.status;
  ifChanged("load", [bus.number, ...bus.load], ([, mw, mvar]) => {
    $("load").mw.value = mw;
    $("load").mvar.value = mvar;
  });
  showLines(bus);
  $("power").hidden = !bus.ours;
  $("power").textContent = bus.alive ? "Kill" : "Restart";
  $("power").onclick = () => change({ action: bus.alive ? "kill" : "restart", bus: bus.number });
}

function show(view) {
  document.title = `${view.name}: ${view.status}`;
  $("header").className = view.status;
  $("name").textContent = view.name;
  $("headline").textContent = view.headline;
  $("remarks").replaceChildren(...view.remarks.map((remark) => element("li", remark)));
  $("timeline").setAttribute("d", view.timeline);
  ifChanged("network", view.network, (markup) => ($("network").innerHTML = markup));
  for (const node of $("network").querySelectorAll("g[data-bus]")) {
    node.classList.toggle("chosen", node.dataset.bus === chosen);
  }
  showBus(view.bus);
}

async function look() {
  const asked = ++lastAsked;
  try {
    const view = await (await fetch(`view?bus=${chosen ?? ""}`)).json();
    if (asked === lastAsked) show(view);
  } catch {
    $("header").className = "lost";
    $("headline").textContent = "no longer watched";
  }
}

$("network").onpointerdown = (event) => {
  chosen = event.target.closest("[data-bus]")?.dataset.bus ?? chosen;
  $("refusal").textContent = "";
  look();
};

$("load").onsubmit = (event) => {
  event.preventDefault();
  const { mw, mvar } = $("load");
  change({ action: "load", bus: Number(chosen), mw: mw.valueAsNumber, mvar: mvar.valueAsNumber });
};

for (;;) {
  await look();
  await new Promise((wake) => setTimeout(wake, 500));
}
