/* The JSON dump: one object on one line, so that dumps joined end to end are JSON Lines. */
#include "snapshot.h"

static void print_members(struct buffer *out, const struct schema *schema, const void *row)
{
    for (const struct field *field = schema->fields; field->name; field++)
        buffer_printf(out, "%s\"%s\":%llu", field == schema->fields ? "" : ",", field->name,
                      field_value(field, row));
}

static void print_table(struct buffer *out, const struct snapshot *snapshot,
                        const struct allocator_row *allocator, enum table table)
{
    const struct schema *schema = &table_schemas[table];

    buffer_printf(out, ",\"%s\":[", schema->key);
    for (size_t i = 0; i < allocator->rows[table].count; i++) {
        buffer_print(out, i ? ",{" : "{");
        print_members(out, schema, snapshot_row(snapshot, allocator, table, i));
        buffer_print(out, "}");
    }
    buffer_print(out, "]");
}

static void print_sites(struct buffer *out, const struct snapshot *snapshot,
                        const struct allocator_row *allocator)
{
    buffer_print(out, ",\"call_sites\":[");
    for (size_t i = 0; i < allocator->sites.count; i++) {
        const struct site_row *site = snapshot_site(snapshot, allocator, i);

        buffer_printf(out, "%s{\"objects\":%llu,\"bytes\":%llu,\"stack\":", i ? "," : "",
                      (unsigned long long)site->objects, (unsigned long long)site->bytes);
        buffer_quote(out, site->stack);
        buffer_print(out, "}");
    }
    buffer_print(out, "]");
}

static void print_allocator(struct buffer *out, const struct snapshot *snapshot,
                            const struct allocator_row *allocator)
{
    buffer_printf(out, "{\"kind\":\"%s\",\"name\":", allocator->kind);
    buffer_quote(out, allocator->name);
    buffer_print(out, ",\"stats\":{");
    print_members(out, &layout_schema, &allocator->stats);
    buffer_print(out, ",");
    print_members(out, &global_schema, &allocator->stats);
    buffer_print(out, "}");
    for (enum table table = 0; table < snapshot->nr_tables; table++)
        print_table(out, snapshot, allocator, table);
    if (snapshot->nr_tables && allocator->sites.count)
        print_sites(out, snapshot, allocator);
    buffer_print(out, "}");
}

void snapshot_print_json(const struct snapshot *snapshot, struct buffer *out)
{
    buffer_print(out, "{\"format\":\"pcpu-stats\",");
    print_members(out, &info_schema, &snapshot->info);
    buffer_print(out, ",\"allocators\":[");
    for (size_t i = 0; i < snapshot->info.nr_allocators; i++) {
        buffer_print(out, i ? "," : "");
        print_allocator(out, snapshot, snapshot_allocator_row(snapshot, i));
    }
    buffer_print(out, "]}\n");
}
