// This page is served without a login, so it imports none of the other scripts.

const form = document.querySelector("form");
const button = form.querySelector("button");
const problem = document.getElementById("problem");

async function signIn() {
  const body = JSON.stringify(Object.fromEntries(new FormData(form)));
  const response = await fetch("/api/v1/sign-in", { method: "POST", headers: { "Content-Type": "application/json" }, body });
  return response.ok ? null : (await response.json()).detail;
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  button.disabled = true;
  const refusal = await signIn().catch(() => "the host did not answer");
  if (refusal === null) return location.replace(form.dataset.destination);
  Object.assign(problem, { hidden: false, textContent: `You are not signed in: ${refusal}.` });
  button.disabled = false;
  form.elements.password.select();
});
button.disabled = false;
