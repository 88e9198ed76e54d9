from ontology import Patient
from tests.support.packs import pack

CARE = pack("""ex:Reachable a owl:Class ; rdfs:label "reachable <b>" ; rdfs:subClassOf ex:Known ;
    owl:equivalentClass [ owl:onProperty sib:phone ; owl:someValuesFrom owl:Thing ] .
ex:S sh:targetClass sib:Patient ;
    sh:property [ sh:path sib:birthDate ; sh:minCount 1 ; sh:severity sh:Warning ] .""")


def test_a_pack_is_checked_added_browsed_explained_and_removed_on_a_phone(serve, page):
    server = serve("--kp", "none", "--open")
    server.sib.publish(Patient(id="anna", phone="+39 1"))
    page.set_viewport_size({"width": 375, "height": 800})

    def shows(text):
        page.get_by_text(text).first.wait_for()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    page.goto(f"{server.url}/ontology")
    page.get_by_label("Or its text").fill(CARE + " oops")
    page.get_by_role("button", name="Add", exact=True).click()
    shows("syntax error at line 5")
    assert page.get_by_label("Or its text").input_value() == CARE + " oops"
    file = {"name": "care.ttl", "mimeType": "text/turtle", "buffer": CARE.encode("utf-16")}
    page.get_by_label("A Turtle file").set_input_files(file)
    page.get_by_role("button", name="Check").click()
    shows("Violations: 0. Warnings: 1.")
    shows("sib:birthDate: must have at least 1 value")
    page.get_by_role("button", name="Add", exact=True).click()
    shows("Added care.")
    page.get_by_role("link", name="ex:Reachable").click()
    shows("reachable <b>")

    page.goto(f"{server.url}/subject?id=anna")
    page.get_by_role("link", name="Why?").first.click()
    shows('subject:anna sib:phone "+39 1"')

    page.goto(f"{server.url}/ontology")
    page.get_by_text("Remove…").click()
    page.get_by_role("button", name="Remove care").click()
    shows("Removed care.")
    assert page.get_by_label("Or its text").input_value() == CARE
