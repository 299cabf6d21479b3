// Asks for the view several times a second. Only the drawing is markup, which the server has
// escaped; everything else goes in as text.

const PAUSE_MS = 100;
const CHARACTERS_A_MS = 250; // A large drawing is renewed less often, to leave the buses time.
const PERIOD_MS = 1500;

const $ = (id) => document.getElementById(id);
const tidy = (number) => Number(number.toPrecision(14));
const shown = new Map();
let chosen = null;
let drawing = "";
let playing = null;
let periodBegan = 0;
let lastAsked = 0;
let perMw = 1;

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

// Makes one tree like another in place, so that colours and widths fade and tips stay open.
function patch(node, wanted) {
  if (node.nodeName !== wanted.nodeName) return node.replaceWith(wanted);
  if (node.isEqualNode(wanted)) return;
  if (node.nodeType !== Node.ELEMENT_NODE) return void (node.nodeValue = wanted.nodeValue);
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  const [own, theirs] = [[...node.childNodes], [...wanted.childNodes]];
  own.forEach((child, i) => (theirs[i] ? patch(child, theirs[i]) : child.remove()));
  node.append(...theirs.slice(own.length));
}

const ask = (path, options) => fetch(path, { headers: { "X-Token": location.hash.slice(1) }, ...options });

async function change(request) {
  try {
    const reply = await ask("change", { method: "POST", body: JSON.stringify(request) });
    // What a profile makes of a load stands among the bus's facts, for the period that is shown.
    $("refusal").textContent = reply.ok && request.action === "load" ? "" : await reply.text();
  } catch {
    $("refusal").textContent = "The watch has ended.";
  }
}

function showNetwork(view) {
  $("chosen")?.remove();
  if (view.network !== null) {
    const wanted = Object.assign($("network").cloneNode(), { innerHTML: view.network });
    patch($("network"), wanted);
    drawing = view.drawing;
  }
  const bus = document.querySelector(`g[data-bus="${chosen}"]`);
  if (bus) {
    const frame = document.createElementNS(bus.namespaceURI, "path");
    const r = 0.6 * bus.querySelector("rect, circle").getBBox().width + (bus.closest(".large") ? 13 : 7);
    const corner = (x, y) => `M${x * r} ${(y * r) / 2}V${y * r}H${(x * r) / 2}`;
    frame.id = "chosen";
    frame.setAttribute("d", corner(1, 1) + corner(1, -1) + corner(-1, 1) + corner(-1, -1));
    frame.setAttribute("transform", bus.getAttribute("transform"));
    bus.ownerSVGElement.lastElementChild.before(frame); // Beneath the names.
  }
}

// The buttons stay while their figures change, so that a click never falls between two.
function showLines(bus) {
  ifChanged("lines", [bus.number, bus.lines.map((line) => line.row)], () => {
    const items = bus.lines.map(() => element("li", ""));
    for (const item of items) item.append(element("span", ""), element("button", ""));
    $("lines").replaceChildren(...items);
  });
  bus.lines.forEach(({ row, open, text }, i) => {
    const [words, button] = $("lines").children[i].children;
    words.textContent = text;
    label(button, open ? "Close" : "Open");
    button.dataset.row = row;
    button.onclick = () => change({ action: open ? "close" : "open", bus: bus.number, row });
  });
}

// Replacing a button's text between a press and its release would lose the click.
function label(button, text) {
  if (button.textContent !== text) button.textContent = text;
}

function showBus(bus) {
  $("details").hidden = !bus;
  $("hint").hidden = Boolean(bus);
  $("title").textContent = bus?.title ?? "Click on a bus";
  if (!bus) return;
  $("facts").replaceChildren(...bus.facts.map((fact) => element("li", fact)));
  ifChanged("load", [bus.number, bus.units, ...bus.load], ([, units, mw, mvar]) => {
    [$("real").textContent, $("reactive").textContent, perMw] = units;
    $("load").mw.value = tidy(mw * perMw);
    $("load").mvar.value = tidy(mvar * perMw);
  });
  showLines(bus);
  $("power").hidden = !bus.ours;
  label($("power"), bus.alive ? `Silence this ${bus.service}` : "Bring it back");
  $("power").onclick = () => change({ action: bus.alive ? "kill" : "restart", bus: bus.number });
}

// The day stands still while the buses are at work, and while there is no answer.
function showDay(day) {
  $("day").hidden = !day;
  $("sums").hidden = Boolean(day);
  if (!day) return;
  const solved = day.answered;
  playing ??= day.plays;
  $("period").max = day.count - 1;
  $("clock").textContent = day.name;
  label($("play"), playing ? "Pause" : "Play");
  $("plan").classList.toggle("outdated", !solved);
  $("cursor").setAttribute("x", (400 * day.period) / day.count);
  $("cursor").setAttribute("width", 400 / day.count);
  for (const [id, value] of Object.entries(day.chart ?? {})) {
    if ($(id).tagName === "path") $(id).setAttribute("d", value);
    else $(id).textContent = value;
  }
  const due = performance.now() - periodBegan > (PERIOD_MS * 24) / Math.max(day.count, 24);
  if (playing && solved && due) $("period").value = (day.period + 1) % day.count;
  if (due || !(playing && solved)) periodBegan = performance.now();
}

// The options stay while their words change, so that the choice does too.
function showStates(names) {
  $("states").hidden = !names.length;
  $("state").length = names.length;
  names.forEach((name, i) => label($("state").options[i], name));
}

function show(view) {
  document.title = `${view.name}: ${view.status}`;
  $("header").className = view.status;
  for (const id of ["name", "headline", "sentence"]) {
    ifChanged(id, view[id], (text) => ($(id).textContent = $(id).title = text));
  }
  ifChanged("remarks", view.remarks, (remarks) => {
    $("remarks").replaceChildren(...remarks.map((remark) => element("li", remark)));
    $("more").className = remarks.length ? "" : "empty";
  });
  ifChanged("totals", view.totals, (totals) => {
    const items = totals.map(([name]) => element("li", name));
    items.forEach((item, i) => item.append(element("span", totals[i][1])));
    $("totals").replaceChildren(...items);
  });
  $("reset").disabled = !view.changed;
  $("or-silence").hidden = !view.can_silence;
  $("timeline").setAttribute("d", view.timeline);
  showNetwork(view);
  showBus(view.bus);
  showDay(view.day);
  showStates(view.states);
}

async function look() {
  const asked = ++lastAsked;
  const period = $("states").hidden ? $("period").value : Math.max($("state").selectedIndex, 0);
  const query = new URLSearchParams({ bus: chosen ?? "", period, has: drawing });
  let view, refusal;
  try {
    const reply = await ask(`view?${query}`);
    if (reply.ok) view = await reply.json();
    else refusal = await reply.text();
  } catch {}
  if (!view) {
    shown.clear();
    $("header").className = "lost";
    $("headline").textContent = refusal ? "locked" : "no longer watched";
    $("sentence").textContent = refusal ?? "The command that served this page has ended.";
    return;
  }
  if (asked === lastAsked) show(view);
  return view.network?.length;
}

// On a large map a bus is hard to hit, so a click takes the nearest.
$("network").onpointerdown = (event) => {
  const map = event.target.closest("svg");
  if (!map) return;
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  const distance = (bus) => {
    const { e, f } = bus.transform.baseVal[0].matrix;
    return Math.hypot(e - at.x, f - at.y);
  };
  const buses = [...map.querySelectorAll("g[data-bus]")];
  const nearest = buses.reduce((one, other) => (distance(other) < distance(one) ? other : one));
  chosen = distance(nearest) < 70 ? nearest.dataset.bus : null;
  $("refusal").textContent = "";
  look();
};

$("load").onsubmit = (event) => {
  event.preventDefault();
  const [mw, mvar] = ["mw", "mvar"].map((name) => tidy($("load")[name].valueAsNumber / perMw));
  change({ action: "load", bus: Number(chosen), mw, mvar });
};
$("reset").onclick = () => {
  shown.delete("load");
  change({ action: "reset" });
};
$("state").onchange = look;
$("play").onclick = () => (playing = !playing);
$("period").oninput = () => {
  playing = false;
  look();
};

for (;;) {
  const drawn = (await look()) ?? 0;
  await new Promise((wake) => setTimeout(wake, Math.max(PAUSE_MS, drawn / CHARACTERS_A_MS)));
}
