pcpu_add_suite(range INTERNAL ONCE SOURCES layout.c pages.c populate.c fixture.c template.c)
