// The columns of the table come end to end, and are equally long.
const {numbers} = packed.data, length = numbers.length / names.length
const columns = names.map((name, i) => [name, numbers.slice(i * length, (i + 1) * length)])
table.setv({data: Object.fromEntries(columns)}, {sync: false, check_eq: false})
