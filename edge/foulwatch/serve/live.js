// Fetches this page again and again, and greys it for as long as that fails.
"use strict";
const PERIOD_MS = 3000, PATIENCE_MS = 15000;
// Without any "user:password@" that a kiosk was given, which fetch refuses.
const address = location.origin + location.pathname + location.search;
let answeredAt = Date.now();

const showContact = has => document.body.classList.toggle("no-contact", !has);
const codeOf = page => [...page.querySelectorAll("[data-own]")].map(part => part.textContent).join();

async function refresh() {
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), 4 * PATIENCE_MS);
  try {
    const reply = await fetch(address, {signal: request.signal});
    if (!reply.ok) throw new Error(reply.statusText);
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    const shown = document.querySelector("main"), fresh = page.querySelector("main");
    if (fresh === null) throw new Error("another server answered");
    if (codeOf(page) !== codeOf(document)) return location.reload();  // after an upgrade
    update(shown, fresh);
    answeredAt = Date.now();
    showContact(true);
  } catch {
    showContact(false);
  }
  clearTimeout(timer);
  setTimeout(refresh, PERIOD_MS);
}

// Replaces only what differs, so that a selection, the focus and an unfolded table all stay.
function update(shown, fresh) {
  if (shown.open) fresh.open = true;
  if (shown.isEqualNode(fresh)) return;
  const isAlike = shown.cloneNode().isEqualNode(fresh.cloneNode());
  if (!isAlike || shown.childNodes.length !== fresh.childNodes.length) return shown.replaceWith(fresh);
  const parts = [...fresh.childNodes];
  [...shown.childNodes].forEach((part, at) => update(part, parts[at]));
}

// A gateway that hangs sends no error, and a phone that slept has asked for nothing.
const checkAge = () => Date.now() - answeredAt > PATIENCE_MS && showContact(false);
setInterval(checkAge, 1000);
document.addEventListener("visibilitychange", checkAge);
setTimeout(refresh, PERIOD_MS);
