// Sorts the table of runs by the heading chosen: numbers by value and before words, and again for the reverse.
const table = document.querySelector("#runs table");
const headings = [...table.tHead.rows[0].cells];
const words = new Intl.Collator("en", { numeric: true });

function compare(a, b) {
  if (isNaN(a.number) && isNaN(b.number)) return words.compare(a.text, b.text);
  return isNaN(a.number) - isNaN(b.number) || a.number - b.number;
}

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of headings) {
    other.ariaSort = null;
    other.textContent = other.dataset.name;
  }
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  heading.textContent += sign > 0 ? " ▲" : " ▼";
  const body = table.tBodies[0];
  const keys = [...body.rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return { row, text, number: text === "" ? NaN : Number(text) };
  });
  keys.sort((a, b) => sign * compare(a, b));
  body.replaceChildren();
  for (const key of keys) body.append(key.row);
}

for (const heading of headings) {
  heading.dataset.name = heading.textContent;
  heading.tabIndex = 0;
  heading.style.cursor = "pointer";
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = (event) => {
    if (event.key === "Enter") sortBy(heading);
  };
}

const result = headings.findIndex((heading) => heading.dataset.name === "result");
for (const row of table.tBodies[0].rows) {
  row.cells[result].className = row.cells[result].textContent === "solved" ? "good" : "bad";
}
