// Every page works without this. It hides what does not apply, follows progress, and ignores a second click.
"use strict";

for (const section of document.querySelectorAll("[data-when]")) {
  const [name, value] = section.dataset.when.split("=");
  const form = section.closest("form");
  const update = () => {
    section.hidden = new FormData(form).get(name) !== value;
    // What cannot be seen must not be sent, unless the server ignores it and keeps it for the form's next showing.
    if ("keep" in section.dataset) return;
    for (const control of section.querySelectorAll("input, select, textarea")) control.disabled = section.hidden;
  };
  form.addEventListener("change", update);
  window.addEventListener("pageshow", update);
  update();
}

for (const form of document.querySelectorAll("form[method=post]")) {
  let sentAt = 0;
  form.addEventListener("submit", (event) => {
    if (event.submitter?.hasAttribute("data-download")) return; // It stores nothing, and leaves the page as it is.
    if (Date.now() - sentAt < 3000) event.preventDefault();
    else sentAt = Date.now();
  });
}

document.querySelector("[data-focus]")?.focus();

const bar = document.querySelector("progress[data-source]");
async function follow() {
  try {
    const response = await fetch(bar.dataset.source);
    if (response.redirected) return location.reload();
    const job = await response.json();
    if (job.status !== bar.dataset.status) return location.reload();
    bar.value = job.progress;
  } catch {
    // The server may be restarting; ask again.
  }
  setTimeout(follow, 700);
}
if (bar) follow();
