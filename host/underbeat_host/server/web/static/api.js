// The host's API, and asking it again and again.

const STALE_MS = 4500;

async function request(path, options) {
  let response;
  try {
    // From the origin, since a page that was opened as user:password@host may not fetch relative to itself.
    response = await fetch(`${location.origin}/api/v1${path}`, options);
    const body = await response.json();
    if (response.ok) return body;
    throw Object.assign(new Error(body.detail), { status: response.status });
  } catch (error) {
    throw error.status ? error : new Error("The host did not answer.");
  }
}

export function get(path, query = {}, signal = undefined) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== undefined && value !== "");
  return request(`${path}?${new URLSearchParams(given)}`, { signal });
}

export function post(path, body = {}, signal = undefined) {
  const headers = { "Content-Type": "application/json" };
  return request(path, { method: "POST", headers, body: JSON.stringify(body), signal });
}

export async function getBeds(signal) {
  const beds = [];
  for (let after = ""; after !== null; ) {
    const page = await get("/beds", { after, limit: 2000 }, signal);
    beds.push(...page.beds);
    after = page.next_after;
  }
  return beds;
}

// Calls `show` with each answer of `load`, and with null as soon as the last one is stale or the page is hidden.
export function poll(load, show, intervalMs = 1000) {
  let askedAt = null;
  let wake = () => {};
  const now = () => [performance.now(), Date.now()];
  // One of the two clocks stops while a phone sleeps, and the other can be set back.
  const isStale = (then) => now().some((time, n) => time - then[n] > STALE_MS);
  const forget = () => {
    if (askedAt) show(null);
    askedAt = null;
  };
  const setLost = (isLost) => (document.getElementById("lost").hidden = !isLost);

  setInterval(() => askedAt && isStale(askedAt) && forget(), 250);
  document.addEventListener("visibilitychange", () => (document.hidden ? forget() : wake()));
  addEventListener("pagehide", forget);
  (async () => {
    for (;;) {
      if (!document.hidden) {
        const started = now();
        const answer = await load(AbortSignal.timeout(STALE_MS)).catch((error) => error);
        setLost(answer instanceof Error && answer.status !== 404);
        if (answer instanceof Error || isStale(started)) {
          forget();
        } else {
          askedAt = started;
          show(answer);
        }
      }
      await new Promise((resolve) => setTimeout((wake = resolve), intervalMs));
    }
  })();
  return () => wake();
}
