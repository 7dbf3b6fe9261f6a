// What the forms about beds and residents share.

import { getBeds } from "./api.js";
import { byId, capitalised, fieldsOf, setText, showProblem } from "./dom.js";
import { moment } from "./words.js";

// Calls `act` with the form's values and the name of the pressed button. What it gives is shown as the outcome.
export function onSubmit(form, act) {
  form?.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    const { problem, outcome } = fieldsOf(form);
    form.ariaBusy = "true";
    showProblem(null, problem);
    setText(outcome, "Working…");
    try {
      setText(outcome, (await act(Object.fromEntries(new FormData(form)), event.submitter?.name)) ?? "");
    } catch (error) {
      setText(outcome, "");
      showProblem(new Error(error.status ? `${capitalised(error.message)}.` : error.message), problem);
      problem.scrollIntoView({ block: "nearest" });
    }
    form.ariaBusy = "false";
  });
}

export async function suggestGroupsAndZones() {
  const suggest = (id, values) => byId(id)?.replaceChildren(...values.map((value) => new Option(value)));
  suggest("zones", Intl.supportedValuesOf?.("timeZone") ?? []);
  const beds = byId("groups") ? await getBeds().catch(() => []) : [];
  suggest("groups", [...new Set(beds.map((bed) => bed.group).filter(Boolean))].sort());
}

export function showInvitation({ command, expires_ms: expiresMs, notes }) {
  setText(byId("command"), command);
  setText(byId("invitation-notes"), [`It can be used once, until ${moment(expiresMs)}.`, ...notes].join(" "));
  setText(byId("copy"), "Copy the command");
  byId("invitation").hidden = false;
  byId("invitation").scrollIntoView({ block: "nearest" });
}

byId("copy")?.addEventListener("click", async () => {
  getSelection().selectAllChildren(byId("command"));
  // The clipboard's API exists only with HTTPS or on loopback.
  const copying = navigator.clipboard?.writeText(byId("command").textContent).then(() => true, () => false);
  setText(byId("copy"), (await copying) || document.execCommand("copy") ? "Copied" : "Selected: copy it by hand");
});
