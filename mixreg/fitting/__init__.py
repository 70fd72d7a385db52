"""The sweep over row blocks, the one EM driver, and the search over starts and limits."""
