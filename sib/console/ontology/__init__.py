"""The pages that browse the ontology, manage packs and explain conclusions."""
