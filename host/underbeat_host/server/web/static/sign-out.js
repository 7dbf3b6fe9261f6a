import { post } from "./api.js";
import { byId } from "./dom.js";

byId("sign-out").addEventListener("click", async () => {
  try {
    await post("/sign-out");
    location.replace("/sign-in");
  } catch (error) {
    if (error.status !== 401) alert(`You are still signed in. ${error.message}`);
  }
});
