// Every string comes from layout.json and is placed as text. None is evaluated.
#let report = json("layout.json")
#let (ink, muted, rule, accent) = ("#1c2530", "#5d6875", "#dde2e7", "#16456b").map(rgb)
#let printed = report.pages.map(page => page.key)

#set document(title: report.title, author: report.maker, date: none)
#set text(font: report.fonts, size: 9pt, fill: ink, lang: "en", ligatures: false)
#set par(leading: 0.6em, spacing: 0.95em)
#set list(indent: 2pt, spacing: 0.75em)
#set page(
  paper: "a4",
  margin: (x: 15mm, top: 18mm, bottom: 18mm),
  header: if report.labels.len() > 0 {
    align(right, box(
      fill: rgb("#fdf1d7"), inset: (x: 5pt, y: 3pt), radius: 2pt,
      text(7.5pt, rgb("#6b4700"), weight: "bold", report.labels.join(" · ")),
    ))
  },
  footer: context text(7.5pt, muted, grid(
    columns: (1fr, auto), column-gutter: 2em,
    [#report.title · #report.maker],
    [Page #counter(page).display() of #counter(page).final().first()],
  )),
)
#show heading: set text(fill: accent)
#show heading.where(level: 1): set text(18pt)
#show heading.where(level: 2): it => block(
  width: 100%, above: 18pt, below: 9pt, sticky: true, inset: (bottom: 4pt),
  stroke: (bottom: 0.5pt + rule), text(12pt, it.body),
)
// A hash or a long name may break anywhere rather than run off the page.
#show regex("[!-~]{41,}"): it => it.text.clusters().map(box).join()

#let caption(body) = if body != "" { block(above: 6pt, text(7.5pt, muted, body)) }
#let title(body) = if body != "" { block(sticky: true, above: 13pt, below: 6pt, strong(body)) }

// Strategies that share a row have a line each in its cell.
#let names-strategies(body) = body.split("\n").all(name => name in report.colours)

#let cell(part, line, column) = {
  let body = part.rows.at(line).at(column)
  if column < part.text_columns and names-strategies(body) {
    let swatch(name) = box(square(size: 0.62em, radius: 1pt, fill: rgb(report.colours.at(name))))
    body = body.split("\n").map(name => swatch(name) + [~] + name).join([~and] + linebreak())
  }
  if column >= part.text_columns and " (" in body {
    let at = body.position(" (")
    body = body.slice(0, at) + text(muted, body.slice(at))
  }
  let key = part.links.at(line, default: none)
  if column == 0 and key in printed { body = link(label(key), text(rgb("#0b62a4"), body)) }
  if line == part.highlight { strong(body) } else { body }
}

// A heading such as "min-variance:half_life=40" may wrap at its punctuation.
#let wrappable(name) = name.replace(regex("[:,=_][a-z]"), found => found.text.clusters().join("\u{200b}"))

// Each column gets what its widest cell needs. Room to spare is shared; a shortage falls on the
// columns of prose, which wrap, and after that on the size of the type.
#let fitted(part, room) = {
  let columns = range(part.header.len())
  let width(body) = measure(text(8pt, strong(body))).width
  let needs = columns.map(column => {
    let cells = part.rows.map(row => row.at(column).replace("\n", " and\n").split("\n"))
    let cells = cells.flatten().sorted(key: str.len).rev()
    let words = wrappable(part.header.at(column)).replace("-", "- ").split(regex("[ \u{200b}]"))
    let swatch = if cells.any(body => body in report.colours) { 9pt } else { 0pt }
    calc.max(..(cells.slice(0, calc.min(4, cells.len())) + words).map(width)) + swatch + 8.5pt
  })
  let prose = needs.filter(need => need > 135pt)
  if needs.sum() > room and prose.len() > 0 {
    let left = room - needs.sum() + prose.sum()
    needs = needs.map(need => if need > 135pt {
      calc.max(110pt, left * calc.sqrt(need.pt()) / prose.map(one => calc.sqrt(one.pt())).sum())
    } else { need })
  }
  if needs.sum() >= room {
    let scale = room / needs.sum()
    return (needs.map(need => need * scale), scale)
  }
  let spare = room - needs.sum()
  if part.text_columns >= columns.len() { return (needs.slice(0, -1) + (1fr,), 1) }
  (needs.map(need => need + calc.min(spare / columns.len(), 80pt)), 1)
}

#let is-long(part) = part.rows.len() > 16 or part.rows.flatten().map(str.len).sum(default: 0) > 1200

#let tabulate(part) = block(breakable: is-long(part), above: 13pt, below: 13pt, {
  title(part.title)
  context {
    let (widths, scale) = fitted(part, if part.wide { 180mm } else { 87.5mm })
    set text(8pt * scale)
    set par(leading: 0.45em)
    table(
      columns: widths,
      inset: (x: 4pt * scale, y: if part.rows.len() > 40 { 2.8pt } else { 3.3pt }),
      align: (x, y) => (if x < part.text_columns { left } else { right })
        + (if y == 0 { bottom } else if "\n" in part.rows.at(y - 1).at(calc.max(part.text_columns - 1, 0)) {
          horizon
        } else { top }),
      stroke: (x, y) => (bottom: if y == 0 { 0.6pt + ink } else { 0.4pt + rule }),
      fill: (x, y) => if y > 0 {
        let tint = part.fills.at(y - 1, default: ()).at(x, default: "")
        if tint != "" { rgb(tint) } else if y - 1 == part.highlight { rgb("#eef4f9") }
      },
      table.header(..part.header.map(name => text(0.92em, muted, strong(wrappable(name))))),
      ..range(part.rows.len())
        .map(line => range(part.header.len()).map(column => cell(part, line, column)))
        .flatten(),
    )
  }
  caption(part.caption)
})

#let picture(part) = block(breakable: false, above: 13pt, below: 13pt, {
  title(part.title)
  block(above: 0pt, below: 0pt, image(bytes(part.svg), format: "svg", width: 100%, alt: part.title))
  caption(part.caption)
})

#let abridged(part) = if report.abridged and part.sortable and part.rows.len() > 40 {
  let rest = "These are the first 15 of " + str(part.rows.len()) + " rows. The HTML has them all, "
  rest += "and --full-report prints them. "
  part + (rows: part.rows.slice(0, 15), caption: rest + part.caption)
} else { part }

#let exhibit(part) = if part.kind == "table" { tabulate(abridged(part)) } else { picture(part) }

#let section(part) = {
  if part.new_page { pagebreak(weak: true) }
  if part.title != "" { heading(level: 2, part.title) }
  for (place, row) in part.rows.enumerate() {
    let first = row.first()
    if first.kind == "text" {
      // A section's opening words stay on the page of what they introduce.
      let body = if first.lead { text(12.5pt, first.text) } else { first.text }
      block(above: 9pt, below: if first.lead { 13pt } else { 9pt }, sticky: place == 0, body)
    } else if first.kind == "bullets" {
      title(first.title)
      list(..first.points)
    } else if first.wide {
      exhibit(first)
    } else {
      block(breakable: false, above: 13pt, below: 13pt,
        grid(columns: (1fr, 1fr), column-gutter: 5mm, ..row.map(exhibit)))
    }
  }
}

#let opening(part, key) = block(
  width: 100%, below: 14pt, inset: (bottom: 8pt), stroke: (bottom: 1.2pt + accent),
  [#heading(level: 1, part.title) #label(key) #text(muted, part.subtitle)],
)

#opening(report, "report")
#report.sections.map(section).join()
#for page in report.pages {
  pagebreak(weak: true)
  opening(page, page.key)
  page.sections.map(section).join()
}
#if report.pages.len() > 0 { pagebreak(weak: true) }
#report.closing.map(section).join()
