// Lets a test answer the command line's question through a pipe.
process.stdin.isTTY = true;
