// First come the two ends of each range, and then the table's columns, which are equally long.
const {numbers} = packed.data, first = 2 * ranges.length
if (numbers.length > 0) {
  ranges.forEach((range, i) => {
    range.setv({start: numbers[2 * i], end: numbers[2 * i + 1]}, {sync: false})
  })
  const length = (numbers.length - first) / names.length
  const column = (i) => numbers.slice(first + i * length, first + (i + 1) * length)
  const data = Object.fromEntries(names.map((name, i) => [name, column(i)]))
  table.setv({data}, {sync: false, check_eq: false})
}
