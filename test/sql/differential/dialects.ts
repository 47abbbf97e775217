/** A generated statement is one text for both servers, with marks where it must differ, and for its parameters. */

export const either = (shardwell: string, postgres: string) => `«${shardwell}¦${postgres}»`;

/** PostgreSQL has several widths of integer, and must be told which is meant. */
export const narrowed = (sql: string) => `(${sql})${either('', '::int')}`;
export const widened = (sql: string) => `(${sql})${either('', '::bigint')}`;

/** An operation that changes nothing keeps PostgreSQL from naming a column after the cast. */
export function parameter(json: string, type: string) {
  const nothing = { text: "|| ''", boolean: 'AND true' }[type] ?? '+ 0';
  return `(‹${json}›${either('', `::${type} ${nothing}`)})`;
}

/** Each parameter is given as its JSON. */
export function spelledFor(server: 'shardwell' | 'postgres', marked: string) {
  const parameters: string[] = [];
  const sql = marked.replace(/«(.*?)¦(.*?)»/g, server === 'shardwell' ? '$1' : '$2').replace(/‹(.*?)›/g, (_, json) => {
    if (!parameters.includes(json)) parameters.push(json);
    return `$${parameters.indexOf(json) + 1}`;
  });
  return { sql, parameters };
}
