// The host's API, and asking it again and again.

const STALE_MS = 4500;

// Gives what `read` makes of the answer. A refusal becomes an error with the host's own words and a `status`.
async function request(path, options, read = (response) => response.json()) {
  try {
    // From the origin, since a page that was opened as user:password@host may not fetch relative to itself.
    const response = await fetch(`${location.origin}/api/v1${path}`, options);
    if (response.ok) return response.status === 204 ? null : await read(response);
    if (response.status === 401) location.replace(`/sign-in?${new URLSearchParams({ next: location.pathname + location.search })}`);
    throw Object.assign(new Error((await response.json()).detail), { status: response.status });
  } catch (error) {
    throw error.status ? error : new Error("The host did not answer.");
  }
}

export function queryText(query) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== undefined && value !== "");
  return new URLSearchParams(given).toString();
}

export const get = (path, query = {}, signal = undefined) => request(`${path}?${queryText(query)}`, { signal });

export function send(method, path, body = {}, signal = undefined) {
  return request(path, { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body), signal });
}

export const post = (path, body, signal) => send("POST", path, body, signal);

// Saves a file and gives its name. Unlike a plain link, it lets the page show why a download was refused.
export function download(path, query) {
  return request(`${path}?${queryText(query)}`, {}, async (response) => {
    const [, name] = response.headers.get("content-disposition").match(/filename="(.+)"/);
    const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(await response.blob()), download: name });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
    return name;
  });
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
