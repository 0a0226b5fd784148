// Only the cards in sight exist, so the number of photos hardly matters. Names enter the page as text, never as markup.
"use strict";

const GAP = 10, CARD_WIDTH = 230, CAPTION_HEIGHT = 48;  // pixels
const NOTHING = "nothing";  // in the filter of classes
const STORE = `hfpl-patch marks ${location.pathname}`, PLACE = `hfpl-patch place ${location.pathname}`;
const FILTERS = ["class", "sort", "search"];

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const photos = data.photos;  // in the order of their names
const scroller = byId("scroller"), grid = byId("grid"), viewer = byId("viewer");
const cards = new Map();  // by place in `shown`
const marked = new Set();  // of keys
let shown = [], current = 0, columns = 1, cardWidth = 0, rowHeight = 1, lastFade = 100;
let wanted = null;  // the photo that the user has last gone to. It is selected again when a filter lets it through
let cleared = [], lacksPictures = false;  // the marks that "Undo" brings back

// Figures and names

const number = (count) => count.toLocaleString("en");
const doubtOf = (photo) => photo.corrected ? "corrected" : photo.doubt === null ? "" : `doubt ${photo.doubt.toFixed(2)}`;
const pictureOf = (photo, suffix) => `${data.pictures}/${photo.key}.${suffix}`;
const lineOf = (photo) => photo.name.replace(/[\r\n]/g, " ");

function percent(share) {
  return share < 0.001 ? "<0.1%" : `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;
}

function element(tag, text = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

function classChip([label, share]) {
  const chip = element("span"), swatch = element("i");
  chip.className = "class";
  swatch.style.background = data.colours[label];
  chip.append(swatch, element("bdi", data.classes[label]), ` area ${percent(share)}`);
  return chip;
}

function notify(text) {
  const lack = lacksPictures && `Pictures are missing. Keep the folder "${data.pictures}" beside this page.`;
  byId("notice").textContent = [data.warning, lack, text].filter(Boolean).join(" ");
  byId("notice").hidden = !byId("notice").textContent;
}

// Which photos are shown, and in which order

function areaOf(photo, chosen) {
  const shares = photo.areas.filter(([label]) => chosen === "" || String(label) === chosen);
  return shares.reduce((sum, [, share]) => sum + share, 0);
}

function sortKey(order, chosen) {
  if (order === "name") return () => 0;
  if (order.endsWith("doubt")) return (photo) => photo.doubt === null ? 2 : photo.doubt * (order === "most-doubt" ? -1 : 1);
  const sign = order === "largest" ? -1 : 1;
  // Without a background all classes together cover every photo, so the largest of them decides.
  if (chosen === "" && !data.hasBackground) return (photo) => sign * (photo.areas[0]?.[1] ?? 0);
  return (photo) => sign * areaOf(photo, chosen);
}

function choose() {
  const chosen = byId("class").value, words = byId("search").value.normalize().toLowerCase().split(/\s+/);
  const onlyMarked = byId("only-marked").checked, key = sortKey(byId("sort").value, chosen);
  const hasClass = (photo) => chosen === NOTHING ? !photo.areas.length : chosen === "" || areaOf(photo, chosen) > 0;
  const fits = (photo) => hasClass(photo) && words.every((word) => photo.name.toLowerCase().includes(word));
  const sorted = photos.map((photo) => [key(photo), photo]).sort((one, other) => one[0] - other[0]).map(([, photo]) => photo);
  const offset = offsetOfCurrent();
  shown = sorted.filter((photo) => fits(photo) && (!onlyMarked || marked.has(photo.key)));
  current = Math.max(shown.indexOf(wanted), 0);
  byId("empty").hidden = shown.length > 0;
  if (!shown.length) viewer.hidden = true;
  layOut(offset);
}

function chooseAnew() {
  wanted = null;
  choose();
}

function offerClasses() {
  const counts = new Map(), empty = photos.filter((photo) => !photo.areas.length).length;
  for (const photo of photos) for (const [label] of photo.areas) counts.set(label, (counts.get(label) ?? 0) + 1);
  byId("class").add(new Option("All classes", ""));
  data.classes.forEach((name, label) => {
    // The marks around the name keep one that runs from right to left apart from its count.
    if (label) byId("class").add(new Option(`\u2068${name}\u2069 (${number(counts.get(label) ?? 0)})`, label));
  });
  if (empty) byId("class").add(new Option(`Nothing found (${number(empty)})`, NOTHING));
}

// Drawing

const topOf = (place) => Math.floor(place / columns) * rowHeight;
const offsetOfCurrent = () => topOf(current) - scroller.scrollTop;

// The selected card stays `offset` pixels below the top, as far as it then fits.
function layOut(offset) {
  const room = scroller.clientWidth - GAP;
  columns = Math.max(Math.floor(room / (CARD_WIDTH + GAP)), 2);
  cardWidth = room / columns - GAP;
  for (const card of cards.values()) card.remove();
  cards.clear();
  const caption = CAPTION_HEIGHT + (matchMedia("(max-width: 40rem)").matches ? 20 : 0);
  rowHeight = Math.round(0.8 * cardWidth) + caption + GAP;
  grid.style.height = `${Math.ceil(shown.length / columns) * rowHeight + GAP}px`;
  scroller.scrollTop = topOf(current) - Math.min(offset, Math.max(scroller.clientHeight - rowHeight / 2, 0));
  if (!isInSight(current)) scrollToCurrent();
  draw();
}

function isInSight(place) {
  const middle = topOf(place) + GAP / 2 + rowHeight / 2 - scroller.scrollTop;
  const slack = Math.max((rowHeight - scroller.clientHeight) / 2, 0) + 1;  // for a window that is lower than a card
  return middle >= -slack && middle <= scroller.clientHeight + slack;
}

function scrollToCurrent() {
  const top = topOf(current);
  scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, top + rowHeight + GAP - scroller.clientHeight), top);
}

function fill(view, photo) {
  for (const image of view.querySelectorAll("img")) image.hidden = false;
  view.querySelector(".photo").src = pictureOf(photo, "jpg");
  view.querySelector(".layer").src = pictureOf(photo, "png");
  view.querySelector(".name").textContent = photo.name;
  view.querySelector(".classes").replaceChildren(...(photo.areas.length ? photo.areas.map(classChip) : ["nothing found"]));
}

function makeCard(place) {
  const card = byId("card").content.firstElementChild.cloneNode(true), photo = shown[place];
  fill(card, photo);
  card.title = photo.name;
  card.querySelector(".doubt").textContent = doubtOf(photo);
  card.querySelector(".picture").setAttribute("aria-label", `Enlarge ${photo.name}`);
  card.querySelector(".picture").onclick = () => { select(place); enlarge(true); };
  card.querySelector(".mark").onclick = () => { select(place); toggleMark(); };
  card.addEventListener("focusin", (event) => {
    select(place);
    if (event.target.matches(":focus-visible")) scrollToCurrent();  // under a mouse, the card must stay where it is
    draw();
  });
  card.style.left = `${GAP + (place % columns) * (cardWidth + GAP)}px`;
  card.style.top = `${GAP + Math.floor(place / columns) * rowHeight}px`;
  card.style.width = `${cardWidth}px`;
  card.style.height = `${rowHeight - GAP}px`;
  return card;
}

function showMark(view, photo) {
  const isMarked = marked.has(photo.key), button = view.querySelector(".mark");
  view.classList.toggle("marked", isMarked);
  button.setAttribute("aria-pressed", isMarked);
  button.textContent = isMarked ? "Marked" : "Mark";
}

function drawCards() {
  const first = Math.max(Math.floor(scroller.scrollTop / rowHeight) - 1, 0) * columns;
  const end = Math.min((Math.ceil((scroller.scrollTop + scroller.clientHeight) / rowHeight) + 1) * columns, shown.length);
  for (const [place, card] of cards) {
    if (place < first || place >= end) {
      card.remove();
      cards.delete(place);
    }
  }
  for (let place = end - 1; place >= first; place--) {
    if (!cards.has(place)) cards.set(place, grid.insertBefore(makeCard(place), cards.get(place + 1) ?? null));
    cards.get(place).classList.toggle("current", place === current);
    showMark(cards.get(place), shown[place]);
  }
}

function drawViewer() {
  const photo = shown[current], place = `${number(current + 1)} of ${number(shown.length)}`;
  const model = data.models.length > 1 && data.models[photo.model];
  fill(viewer, photo);
  showMark(viewer, photo);
  byId("figures").textContent = [place, doubtOf(photo), `${photo.width} × ${photo.height}`, model].filter(Boolean).join(" · ");
  byId("mask").href = photo.mask;
  byId("overlay").href = photo.overlay ?? "";
  byId("overlay").hidden = !photo.overlay;
  byId("previous").disabled = current === 0;
  byId("next").disabled = current === shown.length - 1;
}

function draw() {
  drawCards();
  scroller.inert = !viewer.hidden;
  if (!viewer.hidden) drawViewer();
  const part = shown.length < photos.length ? `${number(shown.length)} of ` : "";
  byId("count").textContent = `${part}${number(photos.length)} photo${photos.length === 1 ? "" : "s"}, ${number(marked.size)} marked`;
  byId("save").disabled = !marked.size;
  byId("clear").disabled = !marked.size && !cleared.length;
  byId("clear").textContent = marked.size || !cleared.length ? "Clear marks" : "Undo";
  keepPlace();
}

// What the user does

function select(place) {
  current = Math.max(Math.min(place, shown.length - 1), 0);
  wanted = shown[current] ?? wanted;
}

function go(place) {
  select(place);
  scrollToCurrent();
  draw();
}

// The selection stays in sight, so that a key never acts on a photo that has been scrolled away.
function followScrolling() {
  if (viewer.hidden && shown.length && !isInSight(current)) {
    const middle = scroller.scrollTop - GAP / 2 - rowHeight / 2;
    const row = offsetOfCurrent() < 0 ? Math.ceil(middle / rowHeight) : Math.floor((middle + scroller.clientHeight) / rowHeight);
    select(Math.max(row, 0) * columns + current % columns);
    if (grid.contains(document.activeElement)) scroller.focus();
  }
  drawCards();
  keepPlace();
}

function takeKeys() {
  (viewer.hidden ? scroller : viewer).focus();  // or Enter would press the button that was clicked last
}

function step(places) {
  go(current + places);
  takeKeys();
}

function enlarge(isWanted) {
  viewer.hidden = !isWanted || !shown.length;
  step(0);
}

function fade(value) {
  byId("fade").value = value;
  document.body.style.setProperty("--fade", value / 100);
  keepPlace();
}

function toggleOverlay() {
  const now = Number(byId("fade").value);
  lastFade = now || lastFade;
  fade(now ? 0 : lastFade);
}

function toggleMark() {
  if (!shown.length) return;
  const key = shown[current].key;
  changeMarks(() => marked.delete(key) || marked.add(key));
}

function clearMarks() {
  const keys = marked.size ? [] : cleared;
  cleared = [...marked];
  changeMarks(() => { marked.clear(); keys.forEach((key) => marked.add(key)); });
  if (byId("only-marked").checked) choose();
}

function changeMarks(change) {
  change();
  try {
    localStorage.setItem(STORE, JSON.stringify([...marked]));
  } catch {
    notify("This browser does not remember the marks. Save the list before you leave.");
  }
  draw();
}

function recallMarks() {
  let keys = [];
  try {
    keys = JSON.parse(localStorage.getItem(STORE)) ?? [];
  } catch {
    // The first mark will say so.
  }
  const known = new Set(photos.map((photo) => photo.key));
  marked.clear();
  for (const key of keys) if (known.has(key)) marked.add(key);
}

function keepPlace() {
  const place = {key: wanted?.key, offset: offsetOfCurrent(), isEnlarged: !viewer.hidden, onlyMarked: byId("only-marked").checked};
  for (const id of [...FILTERS, "fade"]) place[id] = byId(id).value;
  try {
    sessionStorage.setItem(PLACE, JSON.stringify(place));
  } catch {
    // Then a reload starts at the top.
  }
}

function recallPlace() {
  let place = {};
  try {
    place = JSON.parse(sessionStorage.getItem(PLACE)) ?? {};
  } catch {
    // Likewise.
  }
  for (const id of FILTERS) {
    const isOffered = !byId(id).options || [...byId(id).options].some((option) => option.value === place[id]);
    if (isOffered) byId(id).value = place[id] ?? "";
  }
  byId("only-marked").checked = Boolean(place.onlyMarked);
  wanted = photos.find((photo) => photo.key === place.key) ?? null;
  viewer.hidden = !place.isEnlarged;
  fade(place.fade ?? 100);
  choose();
  layOut(place.offset ?? 0);
  takeKeys();
}

function reportMissing(event) {
  if (event.target.tagName !== "IMG") return;
  event.target.hidden = true;
  if (lacksPictures) return;
  lacksPictures = true;
  notify("");
}

function saveList() {
  const lines = photos.filter((photo) => marked.has(photo.key)).map((photo) => `${lineOf(photo)}\n`);
  const link = element("a");
  link.href = URL.createObjectURL(new Blob(lines, {type: "text/plain;charset=utf-8"}));
  link.download = "marked.txt";
  link.click();
}

async function loadList() {
  const [file] = byId("file").files;
  if (!file) return;
  const lines = new Set((await file.text()).normalize().split(/\r?\n/).filter(Boolean));
  const listed = photos.filter((photo) => lines.has(lineOf(photo)));
  const unknown = lines.size - new Set(listed.map(lineOf)).size;
  byId("file").value = "";
  const rest = unknown ? ` ${number(unknown)} of its ${number(lines.size)} lines name no photo of this page.` : "";
  notify(`Marked ${number(listed.length)} photo${listed.length === 1 ? "" : "s"} from ${file.name}.${rest}`);
  changeMarks(() => listed.forEach((photo) => marked.add(photo.key)));
  if (byId("only-marked").checked) choose();
}

const KEYS = {
  ArrowLeft: () => step(-1),
  ArrowRight: () => step(1),
  ArrowUp: () => step(viewer.hidden ? -columns : -1),
  ArrowDown: () => step(viewer.hidden ? columns : 1),
  Home: () => step(-shown.length),
  End: () => step(shown.length),
  Enter: () => enlarge(viewer.hidden),
  Escape: () => enlarge(false),
  m: toggleMark,
  o: toggleOverlay,
};

// A control keeps the keys with which it is worked.
function belongsToControl(key, target) {
  if (target.type === "search") return key !== "Enter";
  if (target.type === "range") return key.startsWith("Arrow") || key === "Home" || key === "End";
  if (target.tagName === "SELECT") return ["ArrowUp", "ArrowDown", "Home", "End"].includes(key);
  return key === "Enter" && ["BUTTON", "A"].includes(target.tagName);
}

function onKey(event) {
  // On a keyboard without Latin letters, their places count.
  const letter = /^[a-z]$/i.test(event.key) ? event.key : event.code.replace(/^Key/, "");
  const action = KEYS[event.key] ?? KEYS[letter.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  if (belongsToControl(event.key, event.target)) return;
  event.preventDefault();
  followScrolling();
  action();
}

function start() {
  byId("title").textContent = data.title;
  notify("");
  offerClasses();
  if (photos.every((photo) => photo.doubt === null)) {
    for (const option of [...byId("sort").options]) if (option.value.endsWith("doubt")) option.remove();
    byId("sort").value = "name";
  }
  recallMarks();
  byId("class").onchange = byId("sort").onchange = chooseAnew;
  byId("only-marked").onchange = byId("search").oninput = choose;
  byId("fade").oninput = () => fade(byId("fade").value);
  byId("fade").onpointerup = takeKeys;  // the arrow keys go back to the photos
  byId("save").onclick = saveList;
  byId("clear").onclick = clearMarks;
  byId("load").onclick = () => byId("file").click();
  byId("file").onchange = loadList;
  byId("previous").onclick = () => go(current - 1);
  byId("next").onclick = () => go(current + 1);
  byId("close").onclick = () => enlarge(false);
  viewer.querySelector(".mark").onclick = toggleMark;
  scroller.onscroll = followScrolling;
  addEventListener("keydown", onKey);
  addEventListener("storage", () => { recallMarks(); draw(); });  // the same page in another tab
  addEventListener("error", reportMissing, true);
  recallPlace();
  new ResizeObserver(() => layOut(offsetOfCurrent())).observe(scroller);
}

start();
