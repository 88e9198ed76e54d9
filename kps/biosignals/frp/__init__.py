"""The flexion-relaxation test: do the lumbar muscles fall silent at full forward bend?"""
