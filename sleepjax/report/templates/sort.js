// A click on a heading sorts the nights by it, and another turns them round. Blanks stay last.
const table = document.getElementById("nights");
const byName = new Intl.Collator(undefined, { numeric: true });
for (const button of table.tHead.querySelectorAll("button")) {
  const heading = button.parentElement;
  button.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const key = (row) => row.cells[heading.cellIndex]?.dataset.key ?? "";
    const order = "text" in heading.dataset ? byName.compare : (a, b) => a - b;
    const rows = [...table.tBodies[0].rows];
    rows.sort((a, b) => !key(a) - !key(b) || sign * order(key(a), key(b)));
    table.tBodies[0].append(...rows);
    for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  });
}
