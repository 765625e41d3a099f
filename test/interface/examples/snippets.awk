# Turns a page's C snippets into one program, which runs each as the body of a function.
BEGIN {
    print "#undef NDEBUG"
    print "#include <assert.h>\n#include <errno.h>\n#include <pcpu/pcpu.h>\n#include <pthread.h>"
}
/^```c$/ {
    inside = 1
    body = sprintf("#line %d \"%s\"\n", FNR + 1, FILENAME)
    next
}
inside && /^```$/ {
    inside = 0
    printf "static void snippet_%d(void)\n{\n%s}\n", FNR, body
    calls = calls sprintf("    snippet_%d();\n", FNR)
}
inside && /^(PCPU_DEFINE|static void .*}$)/ {
    print
    $0 = ""
}
inside {
    body = body $0 "\n"
}
END {
    printf "int main(void)\n{\n%s}\n", calls
    exit calls == ""
}
