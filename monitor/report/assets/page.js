// The service draws everything. This fetches it, keeps it fresh and sends acknowledgements.

const TOKEN = "mortmon-token";
const LEAST_WAIT = 10_000;
const LONGEST_ANSWER = 180_000;
const byId = (id) => document.getElementById(id);
const view = byId("view");

// The one way in for markup. The service has escaped all text in it.
const asItIs = { createHTML: (html) => html };
const trusted = window.trustedTypes?.createPolicy("view", asItIs) ?? asItIs;

class Declined extends Error {}

function askForToken(role, refusal) {
  const dialog = byId("token");
  const form = dialog.querySelector("form");
  byId("needed").textContent = `Give the ${role} token. It is kept until this tab is closed.`;
  form.querySelector(".refusal").textContent = refusal;
  dialog.returnValue = "";
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve, reject) => {
    const closed = () => {
      const token = form.elements.token.value.trim();
      setTimeout(() => form.reset());
      if (dialog.returnValue) resolve(token);
      else reject(new Declined(`This needs the ${role} token.`));
    };
    dialog.addEventListener("close", closed, { once: true });
  });
}

// Only a token that has worked is kept, so a wrong admin token does not cost the read token.
async function request(role, path, options = {}) {
  let token = sessionStorage.getItem(TOKEN);
  for (let typed = false; ; typed = true) {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const signal = AbortSignal.timeout(LONGEST_ANSWER);
    const answer = await fetch(path, { ...options, headers, signal }).catch(() => {
      throw new Error("The service does not answer.");
    });
    if (answer.ok) {
      if (typed) sessionStorage.setItem(TOKEN, token);
      byId("forget").hidden = !token;
      return answer.text();
    }
    const { error = `error ${answer.status}` } = await answer.json().catch(() => ({}));
    if (answer.status !== 401 && answer.status !== 403) {
      throw new Error(`The service says: ${error}.`);
    }
    const why = answer.status === 401 ? "That token is not known." : `Refused: ${error}.`;
    token = await askForToken(role, typed ? why : "");
  }
}

// Sections that have not changed are left alone, and the rest keep the reader's place.
let drawn = new Map();

function show(html) {
  const template = document.createElement("template");
  template.innerHTML = trusted.createHTML(html);
  const parts = [...template.content.children];
  const before = drawn;
  drawn = new Map(parts.map((part) => [part.id, part.outerHTML]));
  for (const old of [...view.children]) if (!drawn.has(old.id)) old.remove();
  parts.forEach((part, index) => {
    const old = byId(part.id);
    if (!old) view.insertBefore(part, view.children[index] ?? null);
    else if (before.get(part.id) !== drawn.get(part.id)) replace(old, part);
  });
  const headline = view.querySelector(".headline").textContent;
  document.title = `${headline} · Mortality monitor`;
}

function replace(old, part) {
  const pairs = (selector) => {
    const olds = old.querySelectorAll(selector);
    return [...part.querySelectorAll(selector)].map((each, n) => [each, olds[n] ?? {}]);
  };
  for (const [each, was] of pairs("details")) each.open = was.open;
  for (const [each, was] of pairs("input")) each.value = was.value ?? "";
  const scrolled = pairs("nav, .scrolls").map(([each, was]) => [each, was.scrollLeft, was.scrollTop]);
  const focused = old.contains(document.activeElement) ? document.activeElement : null;
  old.replaceWith(part);
  filter();
  for (const [each, left, top] of scrolled) each.scrollTo(left, top);
  if (!focused) return;
  const identity = (each) => [each.id, each.href, each.dataset.alarm, !each.closest("table")].join();
  const alike = [...part.querySelectorAll(focused.tagName)];
  alike.find((each) => identity(each) === identity(focused))?.focus({ preventScroll: true });
}

function filter() {
  const wanted = byId("filter")?.value.toLowerCase().split(/\s+/) ?? [];
  for (const row of view.querySelectorAll("#ranking a")) {
    // From the start of a word, or "men" would find the women too.
    const title = ` ${row.firstChild.textContent.toLowerCase()}`;
    row.hidden = !wanted.every((word) => title.includes(` ${word}`));
  }
}

let latest = 0;
let timer;

// Choosing a cohort reuses the service's last reading, which spares it a valuation.
async function refresh({ reuse = false } = {}) {
  const [mine, began] = [++latest, performance.now()];
  const query = new URLSearchParams(location.hash.slice(1));
  if (reuse) query.set("reuse", "");
  clearTimeout(timer);
  const outcome = await request("read", `page/view?${query}`).catch((error) => error);
  if (mine !== latest) return;
  const failed = outcome instanceof Error;
  byId("trouble").hidden = !failed;
  view.classList.toggle("old", failed);
  if (failed) {
    const shown = drawn.size ? " The figures below may be out of date." : "";
    const next = outcome instanceof Declined ? " Reload the page to give it." : " Trying again.";
    byId("trouble").textContent = outcome.message + shown + next;
    if (!drawn.size) view.replaceChildren();
  } else {
    show(outcome);
    if (!reuse) byId("checked").textContent = `Checked at ${new Date().toLocaleTimeString()}`;
  }
  // An open page takes a fifth of the service's time at most.
  const wait = Math.min(Math.max(LEAST_WAIT, 4 * (performance.now() - began)), LONGEST_ANSWER);
  if (!(outcome instanceof Declined)) timer = setTimeout(refreshIfSeen, wait);
}

function refreshIfSeen() {
  if (!document.hidden && !byId("token").open) refresh();
  else timer = setTimeout(refreshIfSeen, 500);
}

const decision = byId("acknowledge").querySelector("form");
let alarmId;

view.addEventListener("click", ({ target }) => {
  if (target.closest("a")?.hash === location.hash) revealCohort();
  if (!target.dataset.alarm) return;
  if (alarmId !== target.dataset.alarm) decision.elements.note.value = "";
  alarmId = target.dataset.alarm;
  byId("about").textContent = target.dataset.about;
  decision.querySelector(".refusal").textContent = "";
  byId("acknowledge").showModal();
});

decision.addEventListener("submit", async (event) => {
  event.preventDefault();
  const body = JSON.stringify(Object.fromEntries(new FormData(decision)));
  const button = decision.querySelector(".primary");
  button.disabled = true;
  try {
    const path = `v1/alarms/${encodeURIComponent(alarmId)}/acknowledge`;
    await request("admin", path, { method: "POST", body });
    byId("acknowledge").close();
  } catch (error) {
    decision.querySelector(".refusal").textContent = error.message;
  }
  button.disabled = false;
  refresh({ reuse: true });
});

for (const cancel of document.querySelectorAll(".cancel")) {
  cancel.addEventListener("click", () => cancel.closest("dialog").close());
}

byId("forget").addEventListener("click", () => {
  sessionStorage.removeItem(TOKEN);
  location.reload();
});

function revealCohort() {
  view.querySelector(".cohort")?.scrollIntoView({ block: "nearest" });
}

view.addEventListener("input", filter);
addEventListener("hashchange", () => refresh({ reuse: true }).then(revealCohort));
refresh().then(() => location.hash && revealCohort());
