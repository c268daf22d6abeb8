"""Shared media, on which a transmission is one frame that contends with the others.

`plan` says who sends what, `bounds` how late a frame can be, and `advice` what would fit. Both
engines carry frames by `carrying`, which takes each medium's rules from `can`, `tdma` and `csma`.
"""
