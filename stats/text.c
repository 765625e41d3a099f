/*
 * The text dump. Each allocator is laid out as Linux's percpu_stats, down to its last chunk. Our
 * own tables follow in columns, so that nothing after the chunks looks like one of their fields.
 * "Dump Info" comes last, and shows a reader that the dump is whole.
 */
#include "snapshot.h"

#define RULE "----------------------------------------\n"

static void print_heading(struct buffer *out, const struct schema *schema)
{
    buffer_printf(out, "%s:\n" RULE, schema->heading);
}

static void print_fields(struct buffer *out, const struct schema *schema, const void *row)
{
    for (const struct field *field = schema->fields; field->name; field++)
        buffer_printf(out, "  %-20s: %12llu\n", field->name, field_value(field, row));
    buffer_print(out, "\n");
}

static void print_group(struct buffer *out, const struct schema *schema, const void *row)
{
    print_heading(out, schema);
    print_fields(out, schema, row);
}

static void print_table(struct buffer *out, const struct snapshot *snapshot,
                        const struct allocator_row *allocator, enum table table)
{
    const struct schema *schema = &table_schemas[table];

    print_heading(out, schema);
    for (const struct field *field = schema->fields; field->name; field++)
        buffer_printf(out, " %12s", field->name);
    buffer_print(out, "\n");
    for (size_t i = 0; i < allocator->rows[table].count; i++) {
        const void *row = snapshot_row(snapshot, allocator, table, i);

        for (const struct field *field = schema->fields; field->name; field++)
            buffer_printf(out, " %12llu", field_value(field, row));
        buffer_print(out, "\n");
    }
    buffer_print(out, "\n");
}

static void print_sites(struct buffer *out, const struct snapshot *snapshot,
                        const struct allocator_row *allocator)
{
    buffer_printf(out, "Call Sites:\n" RULE " %12s %12s  stack\n", "objects", "bytes");
    for (size_t i = 0; i < allocator->sites.count; i++) {
        const struct site_row *site = snapshot_site(snapshot, allocator, i);

        buffer_printf(out, " %12llu %12llu  ", (unsigned long long)site->objects,
                      (unsigned long long)site->bytes);
        buffer_quote(out, site->stack);
        buffer_print(out, "\n");
    }
    buffer_print(out, "\n");
}

static void print_name(struct buffer *out, const char *edge, const struct allocator_row *allocator)
{
    buffer_printf(out, "%s of %s ", edge, allocator->kind);
    buffer_quote(out, allocator->name);
    buffer_print(out, "\n\n");
}

static void print_allocator(struct buffer *out, const struct snapshot *snapshot,
                            const struct allocator_row *allocator)
{
    const struct schema *chunks = &table_schemas[TABLE_CHUNKS];

    buffer_print(out, "Percpu Memory Statistics\n");
    print_group(out, &layout_schema, &allocator->stats);
    print_group(out, &global_schema, &allocator->stats);
    print_heading(out, chunks);
    for (size_t i = 0; i < allocator->rows[TABLE_CHUNKS].count; i++) {
        buffer_print(out, "Chunk:\n");
        print_fields(out, chunks, snapshot_row(snapshot, allocator, TABLE_CHUNKS, i));
    }
    if (allocator->rows[TABLE_CHUNKS].count == 0)
        buffer_print(out, "\n");
    for (enum table table = TABLE_CHUNKS + 1; table < snapshot->nr_tables; table++) {
        if (allocator->rows[table].count)
            print_table(out, snapshot, allocator, table);
    }
    if (allocator->sites.count)
        print_sites(out, snapshot, allocator);
}

void snapshot_print_text(const struct snapshot *snapshot, bool titled, struct buffer *out)
{
    for (size_t i = 0; i < snapshot->info.nr_allocators; i++) {
        const struct allocator_row *allocator = snapshot_allocator_row(snapshot, i);

        if (titled)
            print_name(out, "Start", allocator);
        print_allocator(out, snapshot, allocator);
        print_name(out, "End", allocator);
    }
    print_group(out, &info_schema, &snapshot->info);
}
