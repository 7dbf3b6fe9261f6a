import { get, poll, post } from "./api.js";
import { byId, element, setList } from "./dom.js";
import { onSubmit, showInvitation, suggestGroupsAndZones } from "./forms.js";

const form = byId("new-bed");

function showJoining(bed) {
  if (!bed) return;
  const state = bed.last_contact_ms === null ? "Waiting for its node to join…" : "Its node has joined.";
  const link = element("a", { href: `/beds/${bed.name}/manage` }, "Move a resident in.");
  setList(byId("joined"), [state], () => element("span", {}, `The bed ${bed.name} has been added. ${state} `, link));
}

onSubmit(form, async ({ group, link, ...rest }) => {
  const invitation = await post("/beds", { ...rest, group: group.trim() || null, link: link.trim() || null });
  form.hidden = true;
  showInvitation(invitation);
  poll((signal) => get(`/beds/${invitation.name}`, {}, signal), showJoining);
});
form.elements.time_zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
suggestGroupsAndZones();
