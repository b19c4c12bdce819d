/* The harness as a program: main invoke|push COUNT OUTPUT_BYTES INPUT_FILE OUTPUT_FILE */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int harness_reset(void);
void harness_invoke(const void *input, void *output, int count);
void harness_push(const void *input, void *output, int count);

int main(int argc, char **argv)
{
    if (argc != 6) return 2;
    FILE *source = fopen(argv[4], "rb"), *target = fopen(argv[5], "wb");
    if (!source || !target || fseek(source, 0, SEEK_END) != 0) return 2;
    const size_t input_bytes = (size_t)ftell(source), output_bytes = (size_t)atol(argv[3]);
    void *input = malloc(input_bytes), *output = malloc(output_bytes);
    rewind(source);
    int status = !input || !output || fread(input, 1, input_bytes, source) != input_bytes || harness_reset() != 0;
    if (status == 0) {
        if (strcmp(argv[1], "invoke") == 0) harness_invoke(input, output, atoi(argv[2]));
#if defined(HAS_DETECTOR)
        if (strcmp(argv[1], "push") == 0) harness_push(input, output, atoi(argv[2]));
#endif
        status = fwrite(output, 1, output_bytes, target) != output_bytes;
    }
    free(input);
    free(output);
    return status | (fclose(source) != 0) | (fclose(target) != 0);
}
