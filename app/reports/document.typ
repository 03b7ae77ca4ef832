#let doc = json(bytes(sys.inputs.document))
#let (ink, muted, rule, teal) = (rgb("#1c2b33"), rgb("#55666f"), rgb("#dde4e7"), rgb("#146b70"))
#let fills = (
  escalate: rgb("#dff1ee"), start: rgb("#dff1ee"), stay: rgb("#fdf3d9"), deescalate: rgb("#fde4d4"),
  exclude: rgb("#f6d3d0"), wait: rgb("#e8ecf6"),
)

#set document(title: doc.kind + ": " + doc.title)
#set text(font: "DejaVu Sans", size: 8.6pt, fill: ink, lang: "en")
#set par(leading: 0.72em, spacing: 1.05em)
#set page(paper: "a4", margin: (x: 17mm, top: 17mm, bottom: 22mm), header: if doc.stamp != "" {
  align(center, text(weight: "bold", fill: rgb("#b3261e"), doc.stamp))
}, footer: context {
  set text(size: 6.5pt, fill: muted)
  grid(columns: (1fr, auto), gutter: 1em, doc.footer, counter(page).display("1 / 1", both: true))
})
// One block alone, for a Word file.
#set page(width: 176mm, height: auto, margin: 1mm, header: none, footer: none) if doc.is_picture
#show heading: it => block(above: 1.7em, below: 0.9em, sticky: true, text(size: if it.level == 1 { 11pt } else { 9pt }, fill: teal, it.body))

// A long id or hash has no spaces, and must still wrap inside its cell.
#let wrapped(words) = words.replace(regex("\S{25,}"), found => found.text.clusters().join(sym.zws))

#let cell(it, heads-row) = table.cell(fill: fills.at(it.tone, default: none), {
  let body = text(weight: if it.marked or heads-row { "bold" } else { "regular" }, fill: if it.tone == "muted" { muted } else { ink }, wrapped(it.text))
  if it.marked and it.text != "" { box(stroke: 1pt + ink, outset: 2.4pt, radius: 1pt, body) } else { body }
  if it.note != "" { linebreak(); text(size: 0.85em, fill: muted, it.note) }
})

#let grid-of(it) = block(above: 1.3em, below: 1.3em, breakable: it.rows.len() > 16, {
  let count = it.header.len()
  block(sticky: true, below: 0.7em, text(weight: "bold", wrapped(it.caption)))
  set text(size: if count > 18 { 4.5pt } else if count > 9 and not it.is_grid { 6.4pt } else { 7.6pt })
  table(
    columns: if it.wraps { (auto,) * (count - 1) + (1fr,) } else {
      // A column of words takes what it needs, and the columns of figures share the rest.
      range(count).map(index => if index == 0 or (not it.is_grid and count > 7 and it.rows.any(row => row.at(index).text.len() > 10)) and it.rows.all(row => row.at(index).text.len() < 25) { auto } else { 1fr })
    },
    align: if it.is_grid { center + horizon } else { left + top },
    inset: (x: if count > 18 { 1pt } else { 4pt }, y: if it.is_grid { 3.4pt } else { 4.4pt }),
    stroke: (x, y) => if it.is_grid { 0.6pt + white } else { (bottom: 0.5pt + rule) },
    table.header(..it.header.map(words => text(fill: muted, weight: "bold", size: 0.92em, wrapped(words)))),
    ..it.rows.map(row => row.enumerate().map(((index, each)) => cell(each, index == 0))).flatten(),
  )
  if it.legend != "" { block(above: 0.7em, text(size: 7pt, fill: muted, it.legend)) }
})

#let node(words, fill: none, radius: 0pt) = block(width: 100%, inset: 6pt, fill: fill, radius: radius, stroke: 0.6pt + ink, wrapped(words))
#let arrow-down(label) = box(width: 6pt, height: 15pt, {
  place(dx: 3pt, line(angle: 90deg, length: 11pt, stroke: 0.7pt + ink))
  place(dy: 10pt, polygon(fill: ink, (0pt, 0pt), (6pt, 0pt), (3pt, 5pt)))
  place(dx: 9pt, dy: 4pt, box(width: 20pt, align(left, text(size: 7pt, label))))
})
#let arrow-right = box(width: 32pt, height: 6pt, {
  place(dy: 3pt, line(length: 28pt, stroke: 0.7pt + ink))
  place(dx: 27pt, polygon(fill: ink, (0pt, 0pt), (0pt, 6pt), (5pt, 3pt)))
  place(dx: 7pt, dy: -6pt, text(size: 7pt, "Yes"))
})
#let flowchart(steps) = block(breakable: false, {
  set text(size: 8pt)
  set par(leading: 0.5em)
  grid(columns: (3fr, 32pt, 2fr), align: center + horizon, ..steps.enumerate().map(((index, step)) => {
    let (asks, is-last) = (step.exit != "", index == steps.len() - 1)
    let fill = fills.at(step.tone, default: none)
    if asks { (node(step.text), arrow-right, node(step.exit, fill: fill, radius: 8pt)) }
    else { (node(step.text, fill: if fill == none { rgb("#f1f4f5") } else { fill }, radius: if index == 0 or is-last { 8pt } else { 0pt }), [], []) }
    if not is-last { (arrow-down(if asks { "No" } else { "" }), [], []) }
  }).flatten())
})

#if not doc.is_picture {
  text(fill: teal, weight: "bold", upper(doc.kind))
  block(above: 0.9em, below: 0.8em, text(size: 17pt, weight: "bold", wrapped(doc.title)))
  if doc.subtitle != "" { text(size: 10pt, fill: muted, wrapped(doc.subtitle)) }
}

#for it in doc.blocks {
  if it.kind == "heading" { heading(level: it.level, it.text) }
  else if it.kind == "formula" { align(center, text(font: "DejaVu Serif", it.text)) }
  else if it.kind == "numbered" { enum(start: it.first, spacing: 0.9em, ..it.items.map(wrapped)) }
  else if it.kind == "flowchart" { flowchart(it.steps) }
  else if it.kind == "paragraph" { par(text(fill: if it.muted { muted } else { ink }, wrapped(it.text))) }
  else if it.kind == "bullets" { list(spacing: 0.9em, ..it.items.map(wrapped)) }
  else if it.kind == "table" { grid-of(it) }
  else if it.kind == "callout" {
    block(width: 100%, inset: 11pt, radius: 3pt, fill: fills.at(it.tone, default: fills.wait), {
      block(below: 0.9em, text(size: 13pt, weight: "bold", wrapped(it.title)))
      wrapped(it.text)
    })
  } else if it.kind == "charts" {
    block(breakable: false, above: 1.3em, grid(columns: if it.is_wide { 1fr } else { (1fr, 1fr) }, column-gutter: 1.2em, ..it.charts.map(chart => {
      text(weight: "bold", chart.caption)
      image(bytes(chart.svg), format: "svg", width: 100%, alt: chart.caption)
    })))
  }
}
