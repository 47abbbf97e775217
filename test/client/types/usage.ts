/** Compiled against the package's declarations, and never run. Each expected error must be there. */
import { connect, type Database, type Decimal, type Json, type RowOf, ShardwellError, type Table } from 'shardwell';

type IsSame<Left, Right> = (<T>() => T extends Left ? 1 : 2) extends <T>() => T extends Right ? 1 : 2 ? true : false;
const typeOf = <Actual>(_value: Actual) => ({
  is<Expected>(..._proof: IsSame<Actual, Expected> extends true ? [] : [never]) {},
});

const db: Database = await connect();
const schema = {
  name: 'varchar:40',
  note: 'varchar',
  price: 'numeric:8,2',
  stock: 'int:default=1',
  spare: 'int:nullable',
  serial: 'long',
  kind: 'enum(desk,floor):not_null',
  tags: 'varchar:9[]',
  specs: 'json:default=[]',
  sold: 'timestamp:auto_create',
  day: 'date',
} as const;
const lamps = db.table('lamps', schema);
type Lamp = {
  name: string;
  note: string | null;
  price: Decimal;
  stock: number;
  spare: number | null;
  serial: bigint;
  kind: 'desk' | 'floor';
  tags: (string | null)[] | null;
  specs: Json;
  sold: Date | null;
  day: string | null;
};
typeOf(await lamps.get('a')).is<Lamp | null>();
typeOf((await db.table('inline', { n: 'int' }).find())[0].value).is<{ n: number }>();
export const declared: Table<RowOf<typeof schema>> = lamps;

await lamps.create({ indexes: ['price', 'name:unique', 'kind+stock', 'specs.color'], primaryKey: ['name'] });
await lamps.insert('a', { name: 'Arc', price: 4.5, serial: 1, sold: '2026-01-31', specs: { watts: [40] } });
await lamps.insert({ price: String(1), tags: ['x'] }, { ifNotExists: true });
await lamps.update('a', { stock: { $incr: -1 }, note: null }, { if: { stock: { gte: 1 } } });
await lamps.find(
  { $or: [{ kind: 'desk' }, { 'specs.color': 'red' }], key: { starts: 'a' } },
  { orderBy: ['price:desc'] },
);
await lamps.count([{ not: { field: 'name', op: 'len_gt', value: 3 } }]);
typeOf(await lamps.aggregate({ n: 'count', sum: { sum: 'serial' }, mean: { avg: 'stock' } })).is<{
  n: number;
  sum: bigint | null;
  mean: number | null;
}>();
typeOf(await db.table('flags', { on: 'bool' }).aggregate({ n: { sum: 'on' } })).is<{ n: number | null }>();
const [group] = await lamps.aggregate(
  { most: { max: 'price' } },
  { groupBy: ['kind'], having: { most: { gt: 1 } }, orderBy: 'most:desc' },
);
typeOf([group.kind, group.most] as const).is<readonly ['desk' | 'floor', Decimal | null]>();
typeOf(await db.transaction(async (tx) => (await tx.sql<{ n: number }>`SELECT ${1} AS n`)[0].n)).is<number>();
for await (const row of db.sql<{ n: number }>`SELECT 1 AS n`.stream()) typeOf(row.n).is<number>();
await db.table('untyped').update(1, { anything: { $incr: 1 } }, { if: { other: { gt: 2 } } });

// @ts-expect-error
await lamps.insert('a', { nmae: 'Arc' });
// @ts-expect-error
await lamps.insert({ nmae: 'Arc' });
// @ts-expect-error
await lamps.insertMany([{ key: 'a', value: { nmae: 'Arc' } }]);
// @ts-expect-error
await lamps.insert('a', { stock: 'many' });
// @ts-expect-error
await lamps.insert('a', { kind: 'wall' });
// @ts-expect-error
await lamps.update('a', { name: { $incr: 1 } });
// @ts-expect-error
await lamps.update('a', {}, { if: { stok: 1 } });
// @ts-expect-error
await lamps.find({ $or: [{ stok: 1 }] });
// @ts-expect-error
await lamps.find({ stock: { greater: 1 } });
// @ts-expect-error
await lamps.find([{ field: 'stok', value: 1 }]);
// @ts-expect-error
await lamps.find({}, { orderBy: 'stok' });
// @ts-expect-error
await lamps.aggregate({ n: { sum: 'stok' } });
// @ts-expect-error
await lamps.aggregate({ n: 'count' }, { groupBy: ['knid'] });
// @ts-expect-error
await lamps.create({ indexes: ['prize'] });
// @ts-expect-error
void (await lamps.get('a'))?.nmae;
// @ts-expect-error
void group.name;
// @ts-expect-error
await db.table<{ name: string }>('lamps').count({ nmae: 'Arc' });
// @ts-expect-error
void (new ShardwellError('closed', '').code === 'colsed');
