# awk -v folder=FOLDER -f split.awk HEADER... reference.md
#
# Cuts the reference into one Markdown file for each manual page, which lowdown then converts.
# A section whose heading names a header becomes a page of section 3, and the rest becomes pcpu(7).
# Each function and macro gets a file in man3 that redirects to the page that describes it.

BEGIN {
    page = overview = "pcpu.7"
    summary[overview] = "overview of the per-CPU memory allocator"
}

# The headers tell macros and enumerators from environment variables, which are spelt alike.
FILENAME ~ /\.h$/ {
    if (/^(#(define|ifn?def) |    )PCPU_/ && match($0, /PCPU_[A-Z0-9_]+/)) {
        name = substr($0, RSTART, RLENGTH)
        if (/^#/ || substr($0, RSTART + RLENGTH) ~ /^(,| =)/)
            defined_in[name] = page_of_header(FILENAME)
    }
    next
}

/^```/ { in_code = !in_code }
in_code || /^```/ { add($0, "code"); next }
/^# / { next }

/^##+ / {
    title = $0
    sub(/^#+ /, "", title)
    if (/^## /)
        page = match(title, /<pcpu\/.*>/) ? begin_page(substr(title, RSTART, RLENGTH)) : overview
    page_of_anchor[anchor(title)] = page
    if (page == overview)
        add(/^## / ? "# " toupper(title) : "## " title)
    else if (/^###/)
        add("## " title)
    next
}

/^\|/ { table_row(); next }

{
    columns = 0
    note_macros($0, 1)
    add($0)
}

END {
    write_page(overview)
    for (p = 1; p <= page_count; p++)
        write_page(pages[p])
    for (n = 1; n <= name_count; n++) {
        file = folder "/man3/" names[n] ".3"
        target = page_of_name[names[n]]
        print ".so man" substr(target, length(target)) "/" target > file
        close(file)
    }
}

function add(text, kind) {
    lines[page, ++line_count[page]] = text
    kinds[page, line_count[page]] = kind
}

# pcpu/object.h has the page pcpu-object(3), and pcpu/pcpu.hpp has pcpu-cxx(3).
function page_of_header(path) {
    sub(/.*\//, "", path)
    sub(/\..*/, "", path)
    return "pcpu-" (path == "pcpu" ? "cxx" : path) ".3"
}

function begin_page(header,    id) {
    id = pages[++page_count] = page_of_header(header)
    header_of[id] = header
    subject[id] = substr(title, 1, index(title, ":") - 1)
    summary[id] = "per-CPU allocator: " subject[id]
    return id
}

# The fragment by which a Markdown link names a heading.
function anchor(text) {
    text = tolower(text)
    gsub(/[^a-z0-9 _-]/, "", text)
    gsub(/ /, "-", text)
    return "#" text
}

# The tables are too wide for a terminal, so each row becomes a term and its definition.
function table_row(    cell, count, i, mark) {
    if (/^\|[-|: ]*$/)
        return
    count = split($0, cell, / *\| */) - 1
    if (!columns) {
        columns = split($0, heading, / *\| */)
        if (heading[2] ~ /`/)
            add(heading[2] ":\n")
        return
    }
    note_terms(cell[2])
    note_macros($0, 2)
    add(cell[2])
    mark = ": "
    for (i = 3; i <= count; i++) {
        if (cell[i] != "") {
            add(mark label(heading[i]) cell[i] (cell[i] ~ /\.$/ ? "" : ".") "\n")
            mark = "    "
        }
    }
}

function label(text) {
    if (text ~ /^(Behaviour|Contract|Effect|If|Meaning|Result|Value)$/)
        return ""
    return "*" (text == "Signal" ? "Async-signal-safe" : text) ":* "
}

# A name belongs to the first page that mentions it with the highest rank. From the lowest, the
# ranks are: in prose, in a table, on the page of its own header, and in a table's first column.
function note(name, rank) {
    if (!(name in rank_of))
        names[++name_count] = name
    if (rank > rank_of[name]) {
        rank_of[name] = rank
        page_of_name[name] = page
    }
}

function note_terms(text) {
    gsub(/struct pcpu_[a-z_]+/, "", text)
    while (match(text, /(pcpu|PCPU)_[A-Za-z0-9_]+[(`]/)) {
        note(substr(text, RSTART, RLENGTH - 1), 4)
        text = substr(text, RSTART + RLENGTH)
    }
}

function note_macros(text, rank,    name) {
    while (match(text, /PCPU_[A-Z0-9_]+/)) {
        name = substr(text, RSTART, RLENGTH)
        text = substr(text, RSTART + RLENGTH)
        if (name in defined_in)
            note(name, defined_in[name] == page ? 3 : rank)
    }
}

function cite(id) {
    return "`" substr(id, 1, length(id) - 2) "`(" substr(id, length(id)) ")"
}

# A link becomes its text, followed by the page or the installed file that it leads to.
function resolve_links(text, id,    done, part) {
    while (match(text, /\[[^]]*\]\([^)]*\)/)) {
        done = done substr(text, 1, RSTART - 1)
        split(substr(text, RSTART + 1, RLENGTH - 2), part, /\]\(/)
        text = substr(text, RSTART + RLENGTH)
        if (part[2] ~ /^examples\//) {
            done = done "`" part[2] "`"
        } else if (part[2] !~ /^#/) {
            sub(/#.*/, "", part[2])
            done = done part[1] " (see `" part[2] "`)"
        } else if (!(part[2] in page_of_anchor)) {
            print "the reference has no heading for the link " part[2] > "/dev/stderr"
            exit 1
        } else if (page_of_anchor[part[2]] == id) {
            done = done part[1]
        } else {
            done = done part[1] " (see " cite(page_of_anchor[part[2]]) ")"
        }
    }
    return done text
}

# Manual pages set code in bold, since a terminal has no second typeface. Entities keep Markdown
# from reading the code's punctuation as markup.
function embolden(text,    part, count, i) {
    count = split(text, part, "`")
    text = part[1]
    for (i = 2; i < count; i += 2) {
        gsub(/&/, "\\&#38;", part[i])
        gsub(/\*/, "\\&#42;", part[i])
        gsub(/</, "\\&#60;", part[i])
        gsub(/\[/, "\\&#91;", part[i])
        gsub(/_/, "\\&#95;", part[i])
        text = text "**" part[i] "**" part[i + 1]
    }
    return text
}

function write_page(id,    file, list, i, text) {
    file = folder "/" id ".md"
    list = substr(id, 1, length(id) - 2)
    for (i = 1; i <= name_count; i++)
        if (page_of_name[names[i]] == id && id != overview)
            list = list ", " names[i]
    gsub(/_/, "\\&#95;", list)
    print "# NAME\n\n" list " - " summary[id] "\n" > file
    print "# SYNOPSIS\n" > file
    print embolden("`#include " (id == overview ? "<pcpu/pcpu.h>" : header_of[id]) "`\n") > file
    print embolden("Compile and link with the output of `pkg-config --cflags --libs pcpu`.\n") > file
    print "# DESCRIPTION\n" > file
    for (i = 1; i <= line_count[id]; i++) {
        text = lines[id, i]
        print (kinds[id, i] == "code" ? text : embolden(resolve_links(text, id))) > file
    }
    print "\n# SEE ALSO\n" > file
    if (id != overview)
        print embolden(cite(overview) " has the terms and the rules that all calls share.\n") > file
    for (i = 1; id == overview && i <= page_count; i++)
        print embolden(cite(pages[i]) "\n: " subject[pages[i]] "\n") > file
    print embolden("`guide.md`, the other documents and `examples` are in `share/doc/pcpu`,") > file
    print "under the prefix where pcpu is installed." > file
    close(file)
}
