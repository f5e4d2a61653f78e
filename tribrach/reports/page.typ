// All words arrive as strings in JSON, so nothing that a user typed is ever read as markup.
#let report = json("report.json")
#let colours = (pass: rgb("#17703a"), fail: rgb("#b3261e"))
#let tinted(status, body) = text(fill: colours.at(status, default: rgb("#8f5a00")), body)
#let cell(one) = if type(one) == str { one } else { tinted(one.status, one.words) }
#let rule = 0.4pt + luma(200)

#set document(title: report.title)
#set page(paper: "a4", margin: 16mm, footer: context text(7pt, fill: luma(100))[
  #report.imprint #h(1fr) #counter(page).display("1 / 1", both: true)
])
#set text(font: "Noto Sans SC", size: 8.5pt, lang: report.language)
#show heading.where(level: 2): it => block(width: 100%, above: 1.6em, inset: (bottom: 4pt), stroke: (bottom: 1pt), sticky: true, it.body)
#set table(stroke: (x, y) => (bottom: rule), inset: (x: 3pt, y: 4pt))

// A table that is too wide for the page is made smaller, never clipped.
#let figures(headings, rows, unbroken) = layout(page => {
  let made(columns) = table(
    columns: columns,
    align: (x, y) => if x == 0 { left } else { right },
    fill: (x, y) => if y == 0 { luma(238) },
    table.header(..headings),
    ..rows.flatten().map(cell),
  )
  let widths = unbroken.map(column => measure(column.join(linebreak())).width + 7pt)
  let share = calc.min(1, (page.width - 7pt * widths.len()) / (widths.sum() - 6.9pt * widths.len()))
  set text(size: share * 8.5pt)
  made(widths.map(width => ((width - 7pt) * share + 7pt) / 1pt * 1fr))
})

#let pictures(block, columns) = grid(
  columns: (1fr,) * columns,
  gutter: 8pt,
  ..block.figures.map(one => box(image(one.file, width: 100%) + text(7pt, fill: luma(90), cell(one.caption)))),
)

#text(17pt, report.title)
#block(width: 100%, fill: luma(245), inset: 10pt, tinted(report.status, text(16pt, report.verdict)) + linebreak() + report.scope)

#heading(level: 2, report.checks.title)
#table(
  columns: (2.6fr, 0.9fr, auto, auto, auto, 2.4fr),
  align: (x, y) => if x in (2, 3) { right } else { left },
  fill: (x, y) => if y == 0 { luma(238) },
  table.header(..report.checks.headings),
  ..report.checks.rows.flatten().map(cell),
)

#for section in report.sections {
  heading(level: 2, section.title)
  for block in section.blocks {
    if block.kind == "paragraph" { par(block.words) }
    if block.kind == "list" { list(..block.items) }
    if block.kind == "facts" { table(columns: (1fr, 2fr), ..block.rows.flatten()) }
    if block.kind == "table" { figures(block.headings, block.rows, block.unbroken) }
    if block.kind == "figures" { pictures(block, 2) }
    if block.kind == "thumbnails" { heading(level: 3, block.heading) + pictures(block, 8) }
  }
}

// They may come to stand alone on a page, which must then say what was signed.
#block(breakable: false, above: 8mm, {
  report.title + h(1em) + tinted(report.status, report.verdict)
  v(14mm)
  grid(columns: (1fr,) * 3, gutter: 10mm, ..report.signatures.map(one => box(width: 100%, stroke: (top: 0.5pt), inset: (top: 4pt), one)))
})
